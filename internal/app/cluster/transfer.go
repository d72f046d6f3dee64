package cluster

import (
	"archive/tar"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// shardDir is the shard's directory within the dataset that serves a copy.
	shardDir = "shard"
	// A transfer times out after a minute, plus the time that it would take at this rate.
	minBytesPerSecond = 256 << 10
	// extraBytes is how far a shard's directory may exceed its advertised size.
	extraBytes = 1 << 20
	maxFiles   = 100_000
)

var errWrongShard = errors.New("the files aren't those of the shard that is listed in etcd")

// Files returns a function that writes a shard's files as a tar archive. The shard must
// be one that this node advertises as current, or has a copy of.
func (c *Cluster) Files(ctx context.Context, dataset, id string) (write func(io.Writer) error, err error) {
	missing := classed.Errorf(router.ErrNotFound, "this node has no shard of dataset %q with the id %q", dataset, id)
	if !safeID(id) {
		return nil, missing
	}
	var each func(context.Context, fileUser) error
	dir, pieces := filepath.Join(c.path("copies"), id, shardDir), c.state.advert(c.id, dataset).Pieces
	if i := slices.IndexFunc(pieces, func(p piece) bool { return p.ID == id && p.Current }); i >= 0 {
		if router.CheckName(dataset) == nil && router.CheckName(pieces[i].Name) == nil {
			dir = filepath.Join(c.dataDir, dataset, pieces[i].Name)
		}
		if d, err := c.router.Dataset(ctx, dataset); err == nil {
			each = d.ShardFiles(id)
		}
	}
	if each == nil {
		files, err := os.ReadDir(dir)
		if err != nil {
			return nil, missing
		}
		each = func(_ context.Context, use fileUser) (err error) {
			for i := 0; i < len(files) && err == nil; i++ {
				err = useFile(filepath.Join(dir, files[i].Name()), use)
			}
			return err
		}
	}
	return func(w io.Writer) error {
		archive := tar.NewWriter(w)
		err := each(ctx, func(name string, size int64, content io.Reader) error {
			if err := archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o644}); err != nil {
				return err
			}
			_, err := io.Copy(archive, content)
			return err
		})
		if err != nil {
			return err
		}
		return archive.Close()
	}, nil
}

type fileUser = func(name string, size int64, content io.Reader) error

// useFile passes over what can't be a file of a shard.
func useFile(path string, use fileUser) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || !safeName.MatchString(info.Name()) {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(info.Name(), info.Size(), f)
}

// unpack writes the regular files of an archive into dir, up to room bytes, and refuses any other entry.
func unpack(r io.Reader, dir string, room int64) error {
	archive := tar.NewReader(r)
	for range maxFiles {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF):
			return durable.SyncDir(dir)
		case err != nil:
			return err
		case header.Typeflag != tar.TypeReg || !safeName.MatchString(header.Name):
			return fmt.Errorf("the transfer has the unexpected entry %q", header.Name)
		case header.Size > room:
			return errors.New("the shard is larger than its node has listed in etcd")
		}
		room -= header.Size
		f, err := os.OpenFile(filepath.Join(dir, header.Name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil {
			return err
		}
		_, err = io.Copy(f, archive)
		if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
			return err
		}
	}
	return errors.New("the shard has too many files")
}

// fetch copies a shard from another node. It keeps the copy only if that matches both the
// advert and its checksums.
func (c *Cluster) fetch(ctx context.Context, source, dataset string, p *piece) error {
	if !safeID(p.ID) {
		return fmt.Errorf("%q isn't a valid shard id", p.ID)
	}
	final := filepath.Join(c.path("copies"), p.ID)
	temp := final + ".tmp"
	defer os.RemoveAll(temp) //nolint:errcheck // the next audit removes it
	if err := errors.Join(os.RemoveAll(temp), os.MkdirAll(filepath.Join(temp, shardDir), 0o777)); err != nil {
		return err
	}
	route := filesRoute + p.ID + "?dataset=" + url.QueryEscape(dataset)
	if err := c.download(ctx, source, route, filepath.Join(temp, shardDir), p.Bytes); err != nil {
		return err
	}
	// inspect verifies the checksums, since a router verifies a shard before serving it.
	err := errors.Join(durable.SyncDir(temp), os.Rename(temp, final), durable.SyncDir(c.path("copies")))
	if err == nil {
		var info shardstore.Info
		want := p.Range.Span()
		if info, err = c.inspect(ctx, p.ID); err == nil && (info.Origin != p.Origin || info.Generation != p.Generation || info.Range.Intersect(want) != want) {
			err = errWrongShard
		}
	}
	if err != nil {
		return errors.Join(err, c.discard(ctx, p.ID))
	}
	return nil
}

func (c *Cluster) download(ctx context.Context, source, route, dir string, bytes int64) error {
	if free, err := durable.Free(dir); err == nil && free < 2*bytes {
		return errors.New("this node's disk has less free space than twice the shard's size")
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(bytes/minBytesPerSecond)*time.Second)
	defer cancel()
	reply, err := c.get(ctx, source, route)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return fmt.Errorf("the node answered with status %d", reply.StatusCode)
	}
	return unpack(reply.Body, dir, bytes+extraBytes)
}

// inspect describes the local copy of a shard, or returns why it can't be read.
func (c *Cluster) inspect(ctx context.Context, id string) (shardstore.Info, error) {
	d, err := c.copies.Dataset(ctx, id)
	if err != nil {
		return shardstore.Info{}, err
	}
	listing, err := d.Shards(span.All())
	switch {
	case err != nil:
		return shardstore.Info{}, err
	case len(listing.Rejected) > 0:
		return shardstore.Info{}, errors.New(listing.Rejected[0].Reason)
	case len(listing.Shards) != 1 || listing.Shards[0].ID != id:
		return shardstore.Info{}, errWrongShard
	}
	return listing.Shards[0].Info, nil
}

// discard deletes a local copy.
func (c *Cluster) discard(ctx context.Context, id string) error {
	return errors.Join(os.RemoveAll(filepath.Join(c.path("copies"), id)), c.copies.Rescan(context.WithoutCancel(ctx)))
}
