package objstore

import (
	"errors"
	"net/url"
	"strings"
	"time"
)

const lettersAndDigits = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

// Location says where a store is, as descriptors and dataset.yaml do.
type Location struct {
	URL string `yaml:"url"` // s3://BUCKET/PREFIX, or a path
	S3  S3     `yaml:"s3,omitempty"`
}

// S3 says how to reach a bucket. An empty setting is looked up as AWS's tools do, in the environment and
// the configuration files.
type S3 struct {
	Endpoint        string `yaml:"endpoint,omitempty"`
	Region          string `yaml:"region,omitempty"`
	AccessKeyID     string `yaml:"access_key_id,omitempty" json:"-"`
	SecretAccessKey string `yaml:"secret_access_key,omitempty" json:"-"`
	SessionToken    string `yaml:"session_token,omitempty" json:"-"`
	Profile         string `yaml:"profile,omitempty"`   // in AWS's configuration files
	Anonymous       bool   `yaml:"anonymous,omitempty"` // no credentials are looked up or sent
	// Timeout is how long a request may go without progress, retries included. The default is 30 seconds.
	Timeout time.Duration `yaml:"timeout,omitempty"`
}

// Check returns an error if l can't name a store. It does no I/O.
func (l Location) Check() error {
	_, _, err := l.parse()
	return err
}

// parse splits the URL into bucket and prefix. The bucket is empty for a local path. A prefix is empty
// or ends in a slash. As in AWS's tools, nothing is escaped.
func (l Location) parse() (bucket, prefix string, _ error) {
	rest, remote := strings.CutPrefix(l.URL, "s3://")
	bucket, prefix, _ = strings.Cut(rest, "/")
	switch {
	case !remote && (l.URL == "" || strings.Contains(l.URL, "://") || strings.HasPrefix(l.URL, "s3:")):
		return "", "", errors.New("url must be s3://BUCKET/PREFIX or a path; the address of a server belongs in endpoint, under s3")
	case !remote && l.S3 != S3{}:
		return "", "", errors.New("s3 is set, so url must be s3://BUCKET/PREFIX")
	case !remote:
		return "", "", nil
	case strings.ContainsAny(bucket, ":@") || strings.Contains(prefix, "?"):
		return "", "", errors.New("url must be s3://BUCKET/PREFIX alone: credentials and the endpoint belong under s3")
	case len(bucket) < 3 || !madeOf(bucket, lettersAndDigits+".-_"):
		return "", "", errors.New("url has no valid name of a bucket after s3://")
	case strings.Contains(prefix, "*"):
		return "", "", errors.New("url must be a prefix, without *: a pattern belongs in match")
	}
	if prefix != "" && !strings.HasSuffix(prefix, "/") {
		prefix += "/"
	}
	if hasDots(prefix) {
		return "", "", errors.New("url must not have . or .. between slashes")
	}
	return bucket, prefix, l.S3.check()
}

func (s S3) check() error {
	u, err := url.Parse(s.Endpoint)
	switch keyed := s.AccessKeyID != ""; {
	case strings.ContainsAny(s.Endpoint, "@?#"):
		return errors.New("s3: endpoint must have no user and no query: credentials belong in access_key_id and secret_access_key")
	case s.Endpoint != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https"):
		return errors.New("s3: endpoint must be a URL such as https://HOST:PORT")
	case !madeOf(s.Region, lettersAndDigits+"-"):
		return errors.New("s3: region must be a name such as us-east-1")
	case keyed != (s.SecretAccessKey != "") || !keyed && s.SessionToken != "":
		return errors.New("s3: credentials need both access_key_id and secret_access_key")
	case s.Anonymous && (keyed || s.Profile != ""):
		return errors.New("s3: anonymous excludes credentials and a profile")
	case s.Timeout < 0:
		return errors.New("s3: timeout is negative")
	}
	return nil
}

func madeOf(text, characters string) bool { return strings.Trim(text, characters) == "" }

// hasDots reports whether a key has a . or .. segment, which a file system or a proxy would resolve.
func hasDots(key string) bool {
	key = "/" + key + "/"
	return strings.Contains(key, "/./") || strings.Contains(key, "/../")
}
