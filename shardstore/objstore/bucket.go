package objstore

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/timesplice/timesplice/shardstore"
)

// bucket is the [Store] of a prefix in a bucket. The version of a file is its ETag.
type bucket struct {
	opener       *Opener
	client       *client
	name, prefix string
}

func (b bucket) String() string { return strings.TrimSuffix("s3://"+b.name+"/"+b.prefix, "/") }

func (bucket) Remote() bool { return true }

// version removes the quotes that most servers put around an ETag, and the W/ with which a proxy marks
// it as weak.
func version(etag *string) string {
	return strings.Trim(strings.TrimPrefix(aws.ToString(etag), "W/"), `"`)
}

// List omits the objects that stand for directories, and keys with . or .. between slashes.
func (b bucket) List(ctx context.Context, dir string) (files []shardstore.FileInfo, _ error) {
	if dir != "" {
		dir += "/"
	}
	// XML can't hold every character of a key.
	input := s3.ListObjectsV2Input{Bucket: &b.name, Prefix: new(b.prefix + dir), EncodingType: types.EncodingTypeUrl}
	for more, tokens := true, map[string]bool{"": true}; more; {
		err := b.do(ctx, "list", dir, func(ctx context.Context, api *s3.Client, option func(*s3.Options)) error {
			page, err := api.ListObjectsV2(ctx, &input, option)
			if err != nil {
				return err
			}
			// The SDK reads any web page as an empty listing.
			if page.IsTruncated == nil || page.KeyCount != nil && int(*page.KeyCount) > len(page.Contents)+len(page.CommonPrefixes) {
				return invalidReply("the reply is no listing")
			}
			token := aws.ToString(page.NextContinuationToken)
			if more = *page.IsTruncated; more && tokens[token] {
				return invalidReply("the listing doesn't lead to its next page")
			}
			tokens[token], input.ContinuationToken = true, &token
			files, err = b.appendPage(files, page, *input.Prefix)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	// Not every kind of bucket lists in order.
	slices.SortStableFunc(files, func(a, b shardstore.FileInfo) int { return strings.Compare(a.Name, b.Name) })
	return slices.CompactFunc(files, func(a, b shardstore.FileInfo) bool { return a.Name == b.Name }), nil
}

func (b bucket) appendPage(files []shardstore.FileInfo, page *s3.ListObjectsV2Output, prefix string) (_ []shardstore.FileInfo, err error) {
	for _, object := range page.Contents {
		key, size := aws.ToString(object.Key), aws.ToInt64(object.Size)
		if page.EncodingType == types.EncodingTypeUrl {
			key, err = url.QueryUnescape(key)
		}
		switch {
		case err != nil || key == "" || !strings.HasPrefix(key, prefix):
			return nil, invalidReply("the listing has a key that wasn't asked for")
		case strings.HasSuffix(key, "/") || size == 0 && strings.HasSuffix(key, "_$folder$") || hasDots(key):
			continue
		case version(object.ETag) == "" || object.Size == nil || size < 0:
			return nil, invalidReply("the listing lacks an object's ETag or size")
		}
		files = append(files, shardstore.FileInfo{Name: key[len(b.prefix):], Size: size, Modified: aws.ToTime(object.LastModified), Version: version(object.ETag)})
	}
	return files, nil
}

// get fills p from the server. If the reply is cut short, it asks for the rest.
func (o *object) get(ctx context.Context, p []byte, offset int64) error {
	b, f := o.bucket, o.info
	return b.do(ctx, "read", f.Name, func(ctx context.Context, api *s3.Client, option func(*s3.Options)) error {
		wanted := fmt.Sprintf("%d-%d", offset, offset+int64(len(p))-1)
		input := s3.GetObjectInput{Bucket: &b.name, Key: new(b.prefix + f.Name), Range: new("bytes=" + wanted)}
		if f.Version != "" {
			input.IfMatch = new(`"` + f.Version + `"`)
		}
		reply, err := api.GetObject(ctx, &input, option)
		if cause, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && errorCode(err) != "NoSuchBucket" {
			switch cause.HTTPStatusCode() {
			case http.StatusNotFound, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
				return shardstore.ErrChanged
			}
		}
		if err != nil {
			return err
		}
		defer reply.Body.Close()
		o.byKMS.Store(strings.HasPrefix(string(reply.ServerSideEncryption), string(types.ServerSideEncryptionAwsKms)))
		sent, size, _ := strings.Cut(strings.TrimPrefix(aws.ToString(reply.ContentRange), "bytes "), "/")
		if n := aws.ToInt64(reply.ContentLength); reply.ContentRange == nil { // the whole object
			sent, size = fmt.Sprintf("0-%d", n-1), fmt.Sprint(n)
		}
		switch pinned := f.Version != ""; {
		case pinned && version(reply.ETag) == "":
			return invalidReply("the reply has no ETag")
		case pinned && version(reply.ETag) != f.Version: // a proxy or the server has ignored If-Match
			return shardstore.ErrChanged
		case sent != wanted:
			return invalidReply("the reply isn't the range that was asked for")
		case pinned && size != "*" && size != fmt.Sprint(f.Size):
			return shardstore.ErrChanged
		}
		n, err := io.ReadFull(reply.Body, p)
		if err != nil && n >= progressBytes && f.Version != "" {
			p, offset = p[n:], offset+int64(n)
			return errResume
		}
		return err
	})
}

// Put sends one request, which S3 limits to 5 GB. The server refuses content that doesn't match its MD5.
func (b bucket) Put(ctx context.Context, name string, content io.ReaderAt, size int64) error {
	digest := md5.New()
	if _, err := io.CopyN(digest, io.NewSectionReader(content, 0, size), size); err != nil {
		return fmt.Errorf("can't read the content of %s: %w", name, err)
	}
	return b.do(ctx, "write", name, func(ctx context.Context, api *s3.Client, option func(*s3.Options)) error {
		reply, err := api.PutObject(ctx, &s3.PutObjectInput{
			Bucket: &b.name, Key: new(b.prefix + name), Body: io.NewSectionReader(content, 0, size), ContentLength: &size,
			ContentMD5: new(base64.StdEncoding.EncodeToString(digest.Sum(nil))),
		}, option)
		if err == nil && version(reply.ETag) == "" {
			return invalidReply("the reply has no ETag")
		}
		return err
	})
}

func (b bucket) Delete(ctx context.Context, name string) error {
	return b.do(ctx, "delete", name, func(ctx context.Context, api *s3.Client, option func(*s3.Options)) error {
		_, err := api.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.name, Key: new(b.prefix + name)}, option)
		if errorCode(err) == "NoSuchKey" { // AWS reports success for a missing key, but other servers don't
			return nil
		}
		return err
	})
}
