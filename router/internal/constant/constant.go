// Package constant gives all records of a shard some fields that the shard doesn't store, such as those
// of its key=value folders. Such a field replaces a stored one of the same name, as in Hive.
//
// The shard still filters, groups and sorts: it gets each request without the parts that are constant.
package constant

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Fields have different names. There may be none.
type Fields []shardstore.Field

func (f Fields) index(name string) int {
	return slices.IndexFunc(f, func(field shardstore.Field) bool { return field.Name == name })
}

func (f Fields) has(name string) bool { return f.index(name) >= 0 }

// Names returns the stored names, and after them those of f.
func (f Fields) Names(stored []string) []string {
	for _, field := range f {
		if !slices.Contains(stored, field.Name) {
			stored = append(slices.Clip(stored), field.Name)
		}
	}
	return stored
}

// Schema returns the schema of stored records, which may be nil, with f.
func (f Fields) Schema(stored *expr.Schema) *expr.Schema {
	if len(f) == 0 || stored == nil {
		return stored
	}
	s := &expr.Schema{Fields: slices.Clone(stored.Fields), Names: stored.Names}
	for _, field := range f {
		p := s.Field(field.Name)
		*p = expr.Profile{Name: field.Name}
		p.Add(field.Cell())
	}
	return s
}

// Stats sets s to the statistics of a field, and reports whether that is one of f.
func (f Fields) Stats(name string, s *expr.Stats) bool {
	i := f.index(name)
	if i >= 0 {
		*s = expr.Stats{}
		s.Add(f[i].Cell(), 1)
	}
	return i >= 0
}

// Over returns the records of a shard with f. Both executors have all features.
func (f Fields) Over(shard shardstore.Executor) shardstore.Executor {
	if len(f) == 0 {
		return shard
	}
	return executor{shard, f}
}

// simplify replaces the leaves that test one of f by true or false.
func (f Fields) simplify(e *expr.Expr) *expr.Expr {
	if e.IsLeaf() {
		switch i := f.index(e.Field); {
		case i < 0 || e.Part != expr.Field && e.Part != expr.FieldOrID:
			return e
		case e.Accepts(f[i].Cell()):
			return expr.And()
		}
		return expr.Or()
	}
	args := slices.Clone(e.Args())
	for i := range args {
		args[i] = f.simplify(args[i])
	}
	return expr.Join(e.Op, args...)
}

// inColumn reports whether a column reads one of f, and whether it also reads a stored field.
func (f Fields) inColumn(c *expr.Column) (reads, mixed bool) {
	reads = slices.ContainsFunc(c.Stored, f.has)
	return reads, reads && slices.ContainsFunc(c.Stored, func(name string) bool { return !f.has(name) })
}

type executor struct {
	shardstore.Executor
	fields Fields
}

func (e executor) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	stored := r
	stored.Where = shardstore.NewFilter(e.fields.simplify(r.Where.Expr()))
	if r.Top != nil {
		stored.Top = &agg.Top{N: r.Top.N}
		for _, by := range r.Top.By {
			if reads, mixed := e.fields.inColumn(by.Column); mixed {
				return shardstore.TopByScan(ctx, e, r), nil
			} else if !reads {
				stored.Top.By = append(stored.Top.By, by)
			}
		}
		if stored.Top.By == nil { // all records tie, and so go by key
			stored.Top.By = []agg.Sort{{Column: &expr.Column{Name: "start", Part: expr.Start, Format: expr.Format{Type: expr.Time}}}}
		}
	}
	found, err := e.Executor.Select(ctx, stored)
	if err != nil || r.Need != shardstore.NeedAll {
		return found, err
	}
	return &rows{Rows: found, fields: e.fields}, nil
}

type rows struct {
	shardstore.Rows
	fields Fields
	record shardstore.Record
}

func (r *rows) Next() *shardstore.Record {
	stored := r.Rows.Next()
	if stored == nil {
		return nil
	}
	fields := r.record.Fields[:0]
	for _, f := range stored.Fields {
		if !r.fields.has(f.Name) {
			fields = append(fields, f)
		}
	}
	fields = append(fields, r.fields...)
	r.record = *stored
	r.record.Fields = fields
	return &r.record
}

func (e executor) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	stored := r
	stored.Where = shardstore.NewFilter(e.fields.simplify(r.Where.Expr()))
	if r.Group == nil {
		return e.Executor.Aggregate(ctx, stored)
	}
	var varying agg.Spec
	terms, constants := r.Group.Terms(), map[int]agg.Value{}
	for i, term := range terms {
		switch reads, mixed := e.fields.inColumn(term.Column); {
		case mixed:
			return shardstore.GroupByScan(ctx, e, r)
		case reads:
			var v expr.Value
			value, err := term.Value(&v, (&shardstore.Record{Fields: e.fields}).Read(term.Column, &v))
			if constants[i] = value; err != nil {
				return nil, err
			}
		case i < len(r.Group.Keys):
			varying.Keys = append(varying.Keys, *term)
		default:
			varying.Funcs = append(varying.Funcs, r.Group.Funcs[i-len(r.Group.Keys)])
		}
	}
	if len(constants) == 0 {
		return e.Executor.Aggregate(ctx, stored)
	} else if stored.Group = &varying; len(constants) == len(terms) {
		stored.Group = nil
	}
	partials, err := e.Executor.Aggregate(ctx, stored)
	for i := 0; i < len(partials) && err == nil; i++ {
		partials[i].Groups, err = withConstants(ctx, r.Group, constants, partials[i])
	}
	return partials, err
}

// withConstants returns the groups of spec, from those that lack the constant terms, or from a count if all are constant.
func withConstants(ctx context.Context, spec *agg.Spec, constants map[int]agg.Value, from agg.Partial) (*agg.Groups, error) {
	if from.Groups == nil && from.Count > 0 {
		from.Groups = agg.NewGroups(ctx, new(agg.Spec))
		from.Groups.AddRecords(nil, from.Count)
	}
	defer from.Groups.Release()
	groups, key := agg.NewGroups(ctx, spec), make([]agg.Value, len(spec.Keys))
	for g := range from.Groups.Len() {
		keys, funcs, n := 0, 0, from.Groups.Count(g)
		for i := range key {
			var constant bool
			if key[i], constant = constants[i]; !constant {
				key[i], keys = from.Groups.Key(g, keys), keys+1
			}
		}
		group := groups.AddRecords(key, n)
		for i := range spec.Funcs {
			if value, constant := constants[len(key)+i]; constant {
				groups.Add(group, i, value, n)
			} else {
				groups.AddState(group, i, from.Groups.State(g, funcs))
				funcs++
			}
		}
	}
	return groups, groups.Charge()
}
