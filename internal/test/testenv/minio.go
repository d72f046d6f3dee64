package testenv

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/smithy-go/encoding/httpbinding"
)

// The credentials of every [MinIO].
const (
	MinIOKey    = "synthetic-key-id"
	MinIOSecret = "synthetic-secret-key"
)

// MinIO is an S3 server on loopback. Its methods don't use the code under test.
type MinIO struct {
	URL    string
	server *Process
}

// StartMinIO starts a MinIO with those buckets, which runs until the test ends.
func StartMinIO(tb testing.TB, buckets ...string) *MinIO {
	tb.Helper()
	m, err := RunMinIO(Program(tb, "minio"), tb.TempDir(), UnusedAddress(tb))
	must(tb, err)
	tb.Cleanup(m.Stop)
	for _, bucket := range buckets {
		must(tb, m.Put(bucket, nil))
	}
	return m
}

// RunMinIO is [StartMinIO] for a caller that stops the server itself.
func RunMinIO(program, dir, address string) (m *MinIO, err error) {
	m = &MinIO{URL: "http://" + address}
	cmd := exec.Command(program, "server", "--quiet", "--address", address, "--certs-dir", filepath.Join(dir, "certs"), filepath.Join(dir, "data"))
	cmd.Env = []string{
		"HOME=" + dir, "MINIO_ROOT_USER=" + MinIOKey, "MINIO_ROOT_PASSWORD=" + MinIOSecret,
		"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_SCANNER_SPEED=slowest",
	}
	m.server, err = Start(cmd, func() bool {
		return Healthy(m.URL+"/minio/health/cluster") && m.send(http.MethodGet, "", "", nil) == nil
	})
	return m, err
}

// Stop kills the server.
func (m *MinIO) Stop() { m.server.Stop(os.Kill) }

// Put creates the object at BUCKET/KEY, or without a key the bucket.
func (m *MinIO) Put(path string, content []byte) error {
	return m.send(http.MethodPut, path, "", content)
}

// PutDir copies the files below a local directory to BUCKET/PREFIX.
func (m *MinIO) PutDir(path, dir string) error {
	return filepath.WalkDir(dir, func(file string, entry os.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		return m.Put(path+filepath.ToSlash(strings.TrimPrefix(file, filepath.Clean(dir))), content)
	})
}

// Delete removes the object at BUCKET/KEY.
func (m *MinIO) Delete(path string) error { return m.send(http.MethodDelete, path, "", nil) }

// Publish lets anyone list and read a bucket.
func (m *MinIO) Publish(bucket string) error {
	return m.send(http.MethodPut, bucket, "?policy=", fmt.Appendf(nil, `{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Principal": "*",
		"Action": ["s3:ListBucket", "s3:GetObject"], "Resource": ["arn:aws:s3:::%s", "arn:aws:s3:::%[1]s/*"]}]}`, bucket))
}

// IsolateAWS keeps a test and its child processes from the machine's AWS configuration and metadata service.
func IsolateAWS(tb testing.TB) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			tb.Setenv(name, "")
		}
	}
	tb.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	tb.Setenv("AWS_CONFIG_FILE", filepath.Join(tb.TempDir(), "config"))
	tb.Setenv("AWS_SHARED_CREDENTIALS_FILE", filepath.Join(tb.TempDir(), "credentials"))
}

// S3Settings returns the value of the key s3 in YAML, for a MinIO or a proxy of one at endpoint.
func S3Settings(endpoint string) string {
	return fmt.Sprintf("{endpoint: %q, access_key_id: %s, secret_access_key: %s}", endpoint, MinIOKey, MinIOSecret)
}

func (m *MinIO) send(method, path, query string, body []byte) error {
	request, err := http.NewRequest(method, m.URL+"/"+httpbinding.EscapePath(path, false)+query, bytes.NewReader(body))
	if err != nil {
		return err
	}
	sum := sha256.Sum256(body)
	hash := hex.EncodeToString(sum[:])
	request.Header.Set("X-Amz-Content-Sha256", hash)
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	login := aws.Credentials{AccessKeyID: MinIOKey, SecretAccessKey: MinIOSecret}
	if err := signer.SignHTTP(request.Context(), login, request, hash, "s3", "us-east-1", time.Now()); err != nil {
		return err
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if reply.StatusCode/100 != 2 {
		return fmt.Errorf("%s %s: %s: %s", method, path, reply.Status, text)
	}
	return err
}
