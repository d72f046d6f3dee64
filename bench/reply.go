package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"time"
)

// reply is a system's answer. Its digest is computed after the timing, and compared with the model's.
type reply interface{ digest() (int64, error) }

type (
	number  int64
	numbers []int64
	page    []record
	// csvFile is the path of a CSV file of records in any order, with a header and with times as text.
	csvFile string
)

// mix folds a value into a hash that depends on the order of the values.
func mix(hash, value int64) int64 {
	h := (uint64(hash) ^ uint64(value)) * 0x9e3779b97f4a7c15
	return int64(h ^ h>>29)
}

func (r record) digest() int64 {
	return mix(mix(mix(mix(mix(1, r.id), r.start), r.end), int64(r.zone)), int64(r.cents))
}

// hashAll returns a hash of the items that depends on their order.
func hashAll[T any](items []T, value func(T) int64) int64 {
	hash := int64(1)
	for _, item := range items {
		hash = mix(hash, value(item))
	}
	return hash
}

func (n number) digest() (int64, error)   { return int64(n), nil }
func (ns numbers) digest() (int64, error) { return hashAll(ns, func(n int64) int64 { return n }), nil }
func (p page) digest() (int64, error)     { return hashAll(p, record.digest), nil }

// digest also removes the file, so that every export creates a new file.
func (path csvFile) digest() (sum int64, err error) {
	f, err := os.Open(string(path))
	if err != nil {
		return 0, err
	}
	defer f.Close()
	rows := csv.NewReader(f)
	rows.FieldsPerRecord, rows.ReuseRecord = 5, true
	if _, err := rows.Read(); err != nil {
		return 0, fmt.Errorf("reading the CSV header: %w", err)
	}
	for {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return sum, os.Remove(string(path))
		} else if err != nil {
			return 0, err
		}
		start, err1 := parseTime(row[1])
		end, err2 := parseTime(row[2])
		r, err := parseRecord(row[0], start, end, row[3], row[4])
		if err := errors.Join(err1, err2, err); err != nil {
			return 0, err
		}
		sum += r.digest()
	}
}

// parseTime parses a UTC time in RFC 3339 or in SQL's format.
func parseTime(text string) (int64, error) {
	if !strings.HasSuffix(text, "Z") {
		text = strings.Replace(text, " ", "T", 1) + "Z"
	}
	t, err := time.Parse(time.RFC3339, text)
	return t.Unix(), err
}

func parseRecord(id string, start, end int64, zone, amount string) (record, error) {
	n, err1 := strconv.ParseInt(id, 10, 64)
	a, err2 := strconv.ParseFloat(amount, 64)
	r, err := newRecord(n, start, end, zone, a)
	return r, errors.Join(err1, err2, err)
}

func newRecord(id, start, end int64, zone string, amount float64) (record, error) {
	z, err := strconv.ParseInt(strings.TrimPrefix(zone, "z"), 10, 32)
	return record{id, start, end, int32(z), int32(math.Round(amount * 100))}, err
}
