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
	// shardDir is the one entry of a copy's dataset.
	shardDir = "shard"
	// A transfer may take a minute, and a second for each of these.
	leastBytesPerSecond = 256 << 10
	// strayBytes is how much more than its advertised size a shard's directory may hold.
	strayBytes = 1 << 20
	mostFiles  = 100_000
)

// Files returns what writes the files of a shard as a tar archive. The shard is
// one that this node advertises, or has a copy of.
func (c *Cluster) Files(dataset, id string) (write func(io.Writer) error, err error) {
	missing := classed.Errorf(router.ErrNotFound, "this node has no shard of dataset %q with the id %q", dataset, id)
	if !copyable(id) {
		return nil, missing
	}
	dir, pieces := filepath.Join(c.path("copies"), id, shardDir), c.known.advert(c.id, dataset).Pieces
	if i := slices.IndexFunc(pieces, func(p piece) bool { return p.ID == id && p.Current }); i >= 0 &&
		router.CheckName(dataset) == nil && router.CheckName(pieces[i].Name) == nil {
		dir = filepath.Join(c.dataDir, dataset, pieces[i].Name)
	}
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, missing
	}
	return func(w io.Writer) error {
		archive := tar.NewWriter(w)
		for _, f := range files {
			if err := pack(archive, filepath.Join(dir, f.Name())); err != nil {
				return err
			}
		}
		return archive.Close()
	}, nil
}

func pack(archive *tar.Writer, path string) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || !plainName.MatchString(info.Name()) {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := archive.WriteHeader(&tar.Header{Name: info.Name(), Size: info.Size(), Mode: 0o644}); err != nil {
		return err
	}
	_, err = io.Copy(archive, f)
	return err
}

// unpack writes the plain files of an archive into dir, and refuses anything else.
func unpack(r io.Reader, dir string, room int64) error {
	archive := tar.NewReader(r)
	for range mostFiles {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF):
			return durable.SyncDir(dir)
		case err != nil:
			return err
		case header.Typeflag != tar.TypeReg || !plainName.MatchString(header.Name):
			return fmt.Errorf("%q isn't a plain file of a shard", header.Name)
		case header.Size > room:
			return errors.New("it is larger than advertised")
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
	return errors.New("it has too many files")
}

// fetch copies a shard from another node, and keeps it if it is the advertised
// one and matches its checksums.
func (c *Cluster) fetch(ctx context.Context, source, dataset string, p *piece) error {
	if !copyable(p.ID) {
		return fmt.Errorf("%q can't be a shard's id", p.ID)
	}
	final := filepath.Join(c.path("copies"), p.ID)
	temp := final + ".tmp"
	defer os.RemoveAll(temp) //nolint:errcheck // the next audit removes it
	if err := errors.Join(os.RemoveAll(temp), os.MkdirAll(filepath.Join(temp, shardDir), 0o777)); err != nil {
		return err
	}
	from := c.route(source) + filesRoute + p.ID + "?dataset=" + url.QueryEscape(dataset)
	if err := c.download(ctx, from, filepath.Join(temp, shardDir), p.Bytes); err != nil {
		return err
	}
	// The router of the copies verifies a shard before it serves it.
	err := errors.Join(durable.SyncDir(temp), os.Rename(temp, final), durable.SyncDir(c.path("copies")))
	if err == nil {
		var info shardstore.Info
		want := p.Range.Span()
		if info, err = c.inspect(ctx, p.ID); err == nil && (info.Origin != p.Origin || info.Generation != p.Generation || info.Range.Intersect(want) != want) {
			err = errors.New("it isn't the advertised shard")
		}
	}
	if err != nil {
		return errors.Join(err, c.discard(ctx, p.ID))
	}
	return nil
}

func (c *Cluster) download(ctx context.Context, from, dir string, bytes int64) error {
	if free, err := durable.Free(dir); err == nil && free < 2*bytes {
		return errors.New("the disk is too full for it")
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(bytes/leastBytesPerSecond)*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, from, nil)
	if err != nil {
		return err
	}
	reply, err := c.client.Do(req)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return fmt.Errorf("it answers with status %d", reply.StatusCode)
	}
	return unpack(reply.Body, dir, bytes+strayBytes)
}

// inspect describes the copy of a shard, or returns why it can't be read.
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
		return shardstore.Info{}, errors.New("it isn't the advertised shard")
	}
	return listing.Shards[0].Info, nil
}

// discard deletes a copy, and has the router forget it.
func (c *Cluster) discard(ctx context.Context, id string) error {
	return errors.Join(os.RemoveAll(filepath.Join(c.path("copies"), id)), c.copies.Rescan(context.WithoutCancel(ctx)))
}
