// Package xlsx reads the cells of an Excel workbook (ECMA-376) as text.
//
// A workbook is a zip archive of XML parts. Its dates are numbers, which only a cell's format
// distinguishes from other numbers. Here they come out in ISO 8601, without a zone. A sheet is
// streamed row by row, and only the shared strings and formats stay in memory. No part is unpacked
// beyond the caller's limits, and a part is complete only once its checksum has been verified.
//
// The library excelize would not keep to a memory limit: it reads the whole archive into memory,
// and its row iterator gives no styles, so finding the dates means loading the whole sheet.
package xlsx

import (
	"archive/zip"
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
)

const (
	// maxElementBytes limits the XML of one row, string or format, since each is decoded whole.
	maxElementBytes = 32 << 20
	// maxDirectoryBytes bounds the archive's list of parts, which takes about 80 bytes for each.
	maxDirectoryBytes = 16 << 20
	maxSheets         = 10_000
	maxStrings        = 50_000_000
	maxStyles         = 1_000_000
	maxDepth          = 100 // of XML

	// growth is about how many bytes of memory one byte of XML or of the zip directory takes when decoded.
	growth = 8
	// itemBytes is the approximate memory of a shared string, a format or a link, without its text.
	itemBytes = 24
)

// ErrNoWorkbook reports a zip archive that isn't a workbook.
var ErrNoWorkbook = errors.New("this zip archive is not an .xlsx workbook: unpack it or give it to timesplice import; save a spreadsheet (.ods, .xlsb) as .xlsx or CSV")

// Workbook is an open workbook.
type Workbook struct {
	Sheets   []Sheet
	From1904 bool // its days count from 1904-01-01

	parts        map[string]*zip.File // by name in lower case
	partBytes    int64
	recalculates bool // it asks to be calculated when it is opened
	strings      []string
	formats      []format // by a cell's style

	// The memory of the shared strings and formats, of the longest element, and of the longest row.
	shared, element, row quota.Meter
}

// Sheet is a sheet of cells.
type Sheet struct {
	Name   string
	Hidden bool
	part   string
}

func (s Sheet) String() string { return s.Name }

// Open reads the list of sheets, the shared strings and the formats. Each of those parts may unpack
// to sharedBytes, and no part to more than partBytes.
func Open(ctx context.Context, file io.ReaderAt, size, sharedBytes, partBytes int64) (*Workbook, error) {
	b := &Workbook{
		parts: make(map[string]*zip.File), partBytes: min(sharedBytes, partBytes),
		shared: quota.NewMeter(ctx), element: quota.NewMeter(ctx), row: quota.NewMeter(ctx),
	}
	archive, err := list(file, size, &b.shared)
	if err != nil {
		return nil, err
	}
	for _, f := range archive.File {
		b.parts[strings.ToLower(strings.ReplaceAll(f.Name, `\`, "/"))] = f
	}
	if b.parts["_rels/.rels"] == nil {
		return nil, ErrNoWorkbook
	}
	links, err := b.links("")
	if err != nil {
		return nil, err
	}
	main := links["officeDocument"]
	if !strings.HasSuffix(main, ".xml") {
		return nil, ErrNoWorkbook
	}
	if links, err = b.links(main); err != nil {
		return nil, err
	}
	if err := b.readSheets(main, links); err != nil {
		return nil, err
	}
	if err := cmp.Or(b.readStrings(links["sharedStrings"]), b.readFormats(links["styles"])); err != nil {
		return nil, err
	}
	b.partBytes = partBytes
	return b, nil
}

// damaged returns the error for a damaged workbook. It doesn't wrap the cause, or a premature io.EOF would
// look like the end of a part.
func damaged(err error) error {
	return classed.Errorf(io.ErrUnexpectedEOF, "the workbook is cut short or damaged: %s", err.Error())
}

// links returns the parts that a part refers to: sheets by their id, others by their kind.
func (b *Workbook) links(from string) (map[string]string, error) {
	dir, name := path.Split(from)
	links := make(map[string]string)
	return links, b.each(dir+"_rels/"+name+".rels", func(_ *part, e xml.StartElement) error {
		target, key := attribute(e, "Target"), path.Base(attribute(e, "Type"))
		if !path.IsAbs(target) {
			target = path.Join("/", dir, target)
		}
		if key == "worksheet" {
			key = "#" + attribute(e, "Id")
		}
		links[key] = strings.ToLower(target[1:])
		return b.shared.Add(2*itemBytes + len(key) + len(target))
	})
}

func (b *Workbook) readSheets(name string, links map[string]string) error {
	err := b.each(name, func(_ *part, e xml.StartElement) error {
		switch e.Name.Local {
		case "workbookPr": // which also occurs among extensions, without the attribute
			system := attribute(e, "date1904")
			b.From1904 = b.From1904 || system == "1" || system == "true"
		case "calcPr":
			full := attribute(e, "fullCalcOnLoad")
			b.recalculates = full == "1" || full == "true"
		case "sheet":
			if part := links["#"+attribute(e, "id")]; part != "" { // else it is a chart
				hidden := strings.HasSuffix(attribute(e, "state"), "idden")
				b.Sheets = append(b.Sheets, Sheet{Name: unescape(attribute(e, "name")), Hidden: hidden, part: part})
				if len(b.Sheets) > maxSheets {
					return fmt.Errorf("the workbook has more sheets than the limit of %d", maxSheets)
				}
				return b.shared.Add(2*itemBytes + len(attribute(e, "name")))
			}
		}
		return nil
	})
	if err == nil && b.Sheets == nil {
		return ErrNoWorkbook
	}
	return err
}

func (b *Workbook) readStrings(name string) error {
	return b.each(name, func(p *part, e xml.StartElement) error {
		if e.Name.Local != "si" {
			return nil
		}
		if len(b.strings) == maxStrings {
			return fmt.Errorf("the workbook has more shared strings than the limit of %d: save the sheet as CSV", maxStrings)
		}
		text, _, err := p.text()
		b.strings = append(b.strings, text)
		return cmp.Or(err, b.shared.Add(itemBytes+len(text)))
	})
}

func (b *Workbook) readFormats(name string) error {
	var section string
	var ids []int // of each style's format
	own := make(map[int]format)
	err := b.each(name, func(p *part, e xml.StartElement) error {
		id, _ := strconv.Atoi(strings.TrimSpace(attribute(e, "numFmtId"))) // 0 is the general format
		switch {
		case p.depth == 2:
			section = e.Name.Local
			return nil
		case p.depth == 3 && section == "numFmts" && e.Name.Local == "numFmt":
			own[id] = parseFormat(attribute(e, "formatCode"))
		case p.depth == 3 && section == "cellXfs" && e.Name.Local == "xf":
			ids = append(ids, id)
		default:
			return nil
		}
		if max(len(ids), len(own)) > maxStyles {
			return fmt.Errorf("the workbook has more styles than the limit of %d", maxStyles)
		}
		return b.shared.Add(2 * itemBytes)
	})
	for _, id := range ids {
		f, ok := own[id]
		if !ok {
			f = builtinFormat(id)
		}
		b.formats = append(b.formats, f)
	}
	return err
}

// each visits the elements of a part. It does nothing if name is "".
func (b *Workbook) each(name string, visit func(*part, xml.StartElement) error) error {
	if name == "" {
		return nil
	}
	p, err := b.open(name)
	for err == nil {
		var e xml.StartElement
		if e, err = p.next(); err == nil {
			p.source.nextElement()
			err = visit(p, e)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// part is the XML of a file in the archive. It holds nothing that needs closing.
type part struct {
	*xml.Decoder
	source *source
	depth  int // the elements that are open
}

func (b *Workbook) open(name string) (*part, error) {
	f := b.parts[name]
	if f == nil {
		return nil, damaged(fmt.Errorf("it lacks %q", name))
	}
	// The archive's reader refuses to give more than this stated size.
	if f.UncompressedSize64 > uint64(b.partBytes) {
		return nil, fmt.Errorf("%q in the workbook unpacks to more than the limit of %d MiB", name, b.partBytes>>20)
	}
	r, err := f.Open()
	if err != nil {
		return nil, damaged(err)
	}
	source := &source{Reader: r, memory: &b.element}
	return &part{Decoder: xml.NewDecoder(source), source: source}, nil
}

func (p *part) token() (xml.Token, error) {
	t, err := p.Token()
	switch t.(type) {
	case xml.StartElement:
		p.depth++
	case xml.EndElement:
		p.depth--
	}
	switch {
	case p.depth > maxDepth:
		return nil, fmt.Errorf("the workbook is nested too deeply: the limit is %d levels", maxDepth)
	case p.source.limitErr != nil:
		return nil, p.source.limitErr
	case err != nil && !errors.Is(err, io.EOF):
		return nil, damaged(err)
	}
	return t, err
}

// next returns the next element to begin, at any depth, or io.EOF.
func (p *part) next() (xml.StartElement, error) {
	for {
		t, err := p.token()
		if e, ok := t.(xml.StartElement); ok || err != nil {
			return e, err
		}
	}
}

// text reads the rest of a cell or a shared string, and returns its value, with rich text joined.
// It also reports whether there is a formula.
func (p *part) text() (text string, formula bool, err error) {
	var value []byte
	var within string
	for depth, phonetic := 1, false; depth > 0; {
		t, err := p.token()
		if err != nil {
			return "", false, err
		}
		switch t := t.(type) {
		case xml.StartElement:
			depth, within = depth+1, t.Name.Local
			phonetic, formula = phonetic || within == "rPh", formula || within == "f"
		case xml.EndElement:
			depth, within = depth-1, ""
			phonetic = phonetic && t.Name.Local != "rPh"
		case xml.CharData:
			if (within == "v" || within == "t") && !phonetic {
				value = append(value, t...)
			}
		}
	}
	return unescape(string(value)), formula, nil
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
