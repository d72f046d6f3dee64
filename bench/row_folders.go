package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// measureDropFile writes a Parquet file into new folders of a linked folder that has many others. It times
// from the first mkdir to the first count that includes the file's records. The others are the 10,000 files of
// [measureParquetHour], in year=/month=/day= folders, and the new file lies three new folders deep. The figure
// is the slowest of up to five runs.
func measureDropFile(ctx context.Context, j job) (_ []figure, err error) {
	spans := yearIn((year + int64(j.manyShards()) - 1) / int64(j.manyShards()))
	stored, err := j.lakeDir(ctx, spans)
	if err != nil {
		return nil, err
	}
	files, err := filepath.Glob(filepath.Join(stored, datasetName, "*.parquet"))
	if err != nil {
		return nil, err
	}
	lake, dir := filepath.Join(j.Scratch, "lake"), filepath.Join(j.Scratch, "linked")
	defer func() { err = errors.Join(err, os.RemoveAll(lake), os.RemoveAll(dir)) }()
	place := func(file, folder string) error {
		content, err := os.ReadFile(file)
		folder = filepath.Join(lake, folder)
		return errors.Join(err, os.MkdirAll(folder, 0o755), os.WriteFile(filepath.Join(folder, filepath.Base(file)), content, 0o644))
	}
	for _, file := range files {
		name := filepath.Base(file)
		if err := place(file, fmt.Sprintf("year=%s/month=%s/day=%s", name[:4], name[5:7], name[8:10])); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(os.MkdirAll(dir, 0o755), os.Symlink(lake, filepath.Join(dir, datasetName))); err != nil {
		return nil, err
	}
	s, err := j.Program.serve(ctx, dir)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, s)

	// Each drop is another copy of the first file, so it adds the same number of records.
	began, err := time.Parse("2006-01-02T150405.parquet", filepath.Base(files[0]))
	if err != nil {
		return nil, err
	}
	path := countPath(interval{yearStart, began.Unix() + spans[0][1] - spans[0][0]}, unfiltered)
	each, err := s.countAt(path)
	if err != nil || each == 0 {
		return nil, errors.Join(err, errors.New("the first file isn't served"))
	}
	copies := number(1)
	times, err := sample(10*j.Budget, func() (float64, error) {
		copies++
		return timed(func() error {
			if err := place(files[0], fmt.Sprint("year=", copies, "/month=01/day=01")); err != nil {
				return err
			}
			return await(ctx, "a dropped file to be served", 20*time.Millisecond, func() (bool, error) {
				n, err := s.countAt(path)
				return n == copies*each, err
			})
		})
	})
	if err != nil {
		return nil, err
	}
	return []figure{summarize(j.Row, seconds, slices.Max(times)).of(len(files), fmt.Sprint("files, the slowest of ", len(times)))}, nil
}
