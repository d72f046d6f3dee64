package objstore

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/timesplice/timesplice/shardstore"
)

// failure describes a failed attempt. Its message says what to do, and holds no credential.
type failure struct {
	error
	transient bool   // another attempt may succeed
	denied    bool   // other credentials may succeed
	region    string // where the server says that the bucket is
}

// invalidReply is the failure for a reply that S3 would not give.
func invalidReply(what string) failure {
	return failure{error: errors.New(what + ": check that endpoint names an S3 server, and any proxy before it")}
}

// diagnose classifies the error of an attempt. It quotes no text from the server, which may repeat the
// request's credentials.
func diagnose(err error, signed bool) failure {
	if f, ok := errors.AsType[failure](err); ok {
		return f
	} else if errors.Is(err, shardstore.ErrChanged) {
		return failure{error: err}
	}
	if reply, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && reply.HTTPStatusCode() >= http.StatusMultipleChoices {
		return diagnoseStatus(reply.Response.Response, errorCode(err), signed)
	}
	if cause, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return failure{error: fmt.Errorf("%w: AWS_CA_BUNDLE can name the certificate's authority", cause)}
	} else if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return failure{error: errors.New("the server doesn't speak TLS: begin endpoint with http://")}
	} else if cause, ok := errors.AsType[*net.OpError](err); ok {
		return failure{transient: true, error: fmt.Errorf("%w: check that the server is up, and endpoint under s3", cause)}
	}
	return failure{transient: true, error: errors.New("the reply is missing, cut short or not S3's: check the server, and endpoint under s3")}
}

func errorCode(err error) string {
	if cause, ok := errors.AsType[smithy.APIError](err); ok {
		return cause.ErrorCode()
	}
	return ""
}

func diagnoseStatus(reply *http.Response, code string, signed bool) (f failure) {
	status, cure := reply.StatusCode, "check endpoint and region under s3"
	if region := reply.Header.Get("X-Amz-Bucket-Region"); status <= http.StatusBadRequest && madeOf(region, lettersAndDigits+"-") {
		f.region = region
	}
	switch code {
	case "NoSuchBucket":
		cure = "create the bucket, or correct url"
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken", "ExpiredToken":
		cure, f.denied = "correct or renew the credentials", true
	case "RequestTimeTooSkewed":
		cure = "set this machine's clock"
	case "InvalidObjectState":
		cure = "restore the object from its archival storage class"
	case "AuthorizationHeaderMalformed", "PermanentRedirect":
		cure = "set region under s3 to the bucket's"
	case "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded", "QuotaExceeded":
		cure = "make room in the bucket"
	case "RequestTimeout", "BadDigest", "IncompleteBody", "XAmzContentSHA256Mismatch", "OperationAborted":
		cure, f.transient = "check the network", true
	default:
		code = http.StatusText(status)
		switch f.denied = status == http.StatusUnauthorized || status == http.StatusForbidden; {
		case f.denied && signed:
			cure = "check the credentials, and that the bucket's policy allows them this"
		case f.denied:
			cure = "the bucket isn't public, and no credentials were found: set access_key_id and secret_access_key under s3, or log in as for AWS's tools"
		case status >= http.StatusInternalServerError && status != http.StatusNotImplemented, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
			cure, f.transient = "the server is failing or overloaded, so try again later", true
		}
	}
	f.error = fmt.Errorf("it answered %d %s: %s", status, code, cure)
	return f
}
