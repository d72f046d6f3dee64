//go:build gms_pure_go

package syntax

import (
	"reflect"
	"sync"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// Walk calls visit for root and the nodes below it, parents first, and skips the children of a
// node if visit returns false. Depth counts the nodes above. The parser's own Walk leaves out
// several clauses, so this one goes by reflection.
func Walk(root any, visit func(n ast.SQLNode, depth int) bool) { walk(reflect.ValueOf(root), 0, visit) }

func walk(v reflect.Value, depth int, visit func(ast.SQLNode, int) bool) {
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if !v.IsValid() || !v.CanInterface() || v.Kind() == reflect.Pointer && v.IsNil() {
		return
	}
	if n, ok := v.Interface().(ast.SQLNode); ok {
		if !visit(n, depth) {
			return
		}
		depth++
	}
	switch v = reflect.Indirect(v); v.Kind() {
	case reflect.Struct:
		for _, i := range branchesOf(v.Type()) {
			if f := v.Field(i); !f.IsZero() {
				walk(f, depth, visit)
			}
		}
	case reflect.Slice:
		for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
			walk(v.Index(i), depth, visit)
		}
	}
}

// Replace calls f for the outermost expressions below n, and puts its results in their places.
func Replace(n any, f func(ast.Expr) ast.Expr) {
	visit := func(v reflect.Value) {
		switch {
		case !v.CanInterface() || v.IsZero() || v.Kind() == reflect.String:
		case v.Type() == reflect.TypeFor[ast.Expr]() && v.CanSet():
			v.Set(reflect.ValueOf(f(v.Interface().(ast.Expr))))
		case v.Kind() == reflect.Struct && v.CanAddr():
			Replace(v.Addr().Interface(), f)
		default:
			Replace(v.Interface(), f)
		}
	}
	switch v := reflect.Indirect(reflect.ValueOf(n)); v.Kind() {
	case reflect.Struct:
		for _, i := range branchesOf(v.Type()) {
			visit(v.Field(i))
		}
	case reflect.Slice:
		for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
			visit(v.Index(i))
		}
	}
}

// branches remembers the results of [branchesOf].
var branches sync.Map

// branchesOf returns the indexes of the fields of a struct that may be nodes or hold some.
func branchesOf(t reflect.Type) (indexes []int) {
	if known, ok := branches.Load(t); ok {
		return known.([]int)
	}
	for i := range t.NumField() {
		f := t.Field(i)
		switch f.Type.Kind() {
		case reflect.Interface, reflect.Pointer, reflect.Slice, reflect.Struct:
			if f.IsExported() && f.Type != reflect.TypeFor[ast.AuthInformation]() && f.Type != reflect.TypeFor[[]byte]() {
				indexes = append(indexes, i)
			}
		}
	}
	branches.Store(t, indexes)
	return indexes
}
