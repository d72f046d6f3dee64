package objstore

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
)

const idleConnections = 64

// client is the connection that one value of [S3] describes.
type client struct {
	settings S3

	loading sync.Mutex
	loaded  atomic.Pointer[session]

	regions sync.Map // bucket → the region that the server has named
	outage  atomic.Pointer[outage]
}

// session is the S3 client that results from the settings, the environment and AWS's configuration
// files.
type session struct {
	api         *s3.Client
	transport   *http.Transport
	endpoint    string // empty for AWS
	region      string
	credentials aws.CredentialsProvider

	searched atomic.Pointer[time.Time] // when credentials were last searched for
	unsigned atomic.Bool
}

// session loads the configuration when it is first needed, without contacting the server.
func (c *client) session(ctx context.Context) (*session, error) {
	if s := c.loaded.Load(); s != nil {
		return s, nil
	}
	c.loading.Lock()
	defer c.loading.Unlock()
	if s := c.loaded.Load(); s != nil {
		return s, nil
	}
	given := c.settings
	options := []func(*config.LoadOptions) error{
		config.WithRegion(given.Region), config.WithDefaultRegion("us-east-1"), config.WithSharedConfigProfile(given.Profile),
		config.WithHTTPClient(awshttp.NewBuildableClient()), config.WithLogger(logging.Nop{}),
		config.WithDefaultsMode(aws.DefaultsModeLegacy), // "auto" would ask the metadata service
	}
	if given.Anonymous {
		options = append(options, config.WithCredentialsProvider(aws.AnonymousCredentials{}))
	} else if given.AccessKeyID != "" {
		options = append(options, config.WithCredentialsProvider(credentials.NewStaticCredentialsProvider(given.AccessKeyID, given.SecretAccessKey, given.SessionToken)))
	}
	cfg, err := config.LoadDefaultConfig(ctx, options...)
	if _, ok := errors.AsType[config.SharedConfigProfileNotExistError](err); ok {
		return nil, errors.New("AWS's configuration files lack the profile that s3 or AWS_PROFILE names")
	}
	builder, ok := cfg.HTTPClient.(*awshttp.BuildableClient) // it has the certificates of AWS_CA_BUNDLE
	if err != nil || !ok {
		return nil, errors.New("AWS's configuration is invalid: check the AWS_ variables of the environment, and the files in ~/.aws")
	}
	s := &session{transport: builder.GetTransport(), region: cfg.Region, credentials: cfg.Credentials}
	s.transport.MaxIdleConnsPerHost, s.transport.MaxConnsPerHost, s.transport.DisableCompression = idleConnections, 0, true
	s.api = s3.NewFromConfig(cfg, func(o *s3.Options) {
		if s.endpoint = cmp.Or(given.Endpoint, aws.ToString(o.BaseEndpoint)); s.endpoint != "" {
			o.BaseEndpoint, o.UsePathStyle = &s.endpoint, true
		}
		o.HTTPClient, o.Retryer, o.RetryMaxAttempts = watchedTransport{s.transport}, aws.NopRetryer{}, 0
		// Many servers other than AWS's lack the newer checksums, and a range has none.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
	})
	s.searched.Store(new(time.Now()))
	s.unsigned.Store(given.Anonymous || s.credentials == nil)
	c.loaded.Store(s)
	return s, nil
}

// signer returns the credentials for one request, or nil if there are none, which suits a public bucket.
// The error is dropped, since it can hold the output of a program that prints credentials.
func (s *session) signer(ctx context.Context) aws.CredentialsProvider {
	if s.unsigned.Load() {
		return nil
	}
	found, err := s.credentials.Retrieve(ctx)
	if err == nil {
		return credentials.StaticCredentialsProvider{Value: found}
	}
	// A search that finds nothing can take seconds, so it is repeated only after a refusal.
	if ctx.Err() == nil || errors.Is(context.Cause(ctx), errStalled) {
		s.searched.Store(new(time.Now()))
		s.unsigned.Store(true)
	}
	return nil
}

// reload drops a session whose request was refused, since the credentials may have been renewed in AWS's
// files. It does nothing, and returns false, if the credentials are fixed in the settings or were
// searched for less than pause ago.
func (c *client) reload(old *session, pause time.Duration) bool {
	if c.settings.AccessKeyID != "" || c.settings.Anonymous || time.Since(*old.searched.Load()) < pause {
		return false
	}
	if c.loaded.CompareAndSwap(old, nil) {
		old.transport.CloseIdleConnections()
	}
	return true
}

func (c *client) close() {
	if s := c.loaded.Load(); s != nil {
		s.transport.CloseIdleConnections()
	}
}
