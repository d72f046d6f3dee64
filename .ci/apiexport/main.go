// Command apiexport writes the exported API of two versions of a module, as input for
// `apidiff -m`:
//
//	apiexport OLD-DIRECTORY OLD-FILE NEW-DIRECTORY NEW-FILE
//
// It replaces `apidiff -m -w` because apidiff misjudges two moves that break no program:
//
//   - A type moves to another package and leaves an alias behind. apidiff reports every use
//     of the type as changed, and stops comparing its fields and methods. So the type is
//     written as if it were still declared where its alias is.
//   - An internal package moves, and a public signature has one of its types. So such a
//     type is written with only the name of its package, not the path.
package main

import (
	"archive/zip"
	"errors"
	"fmt"
	"go/types"
	"io"
	"log"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 5 {
		log.Fatal("usage: apiexport OLD-DIRECTORY OLD-FILE NEW-DIRECTORY NEW-FILE")
	}
	if err := export(os.Args[1], os.Args[2], os.Args[3], os.Args[4]); err != nil {
		log.Fatal(err)
	}
}

func export(oldDir, oldFile, newDir, newFile string) error {
	older, err1 := load(oldDir)
	newer, err2 := load(newDir)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	released := older.typeNames()
	for _, m := range []module{older, newer} {
		m.reverseAliases(released)
		m.dropInternalPaths()
	}
	return errors.Join(older.write(oldFile), newer.write(newFile))
}

type module struct {
	path     string
	public   map[string]*packages.Package // by import path
	internal []*types.Package
}

func load(dir string) (module, error) {
	const mode = packages.NeedName | packages.NeedTypes | packages.NeedModule | packages.NeedImports
	all, err := packages.Load(&packages.Config{Dir: dir, Mode: mode}, "./...")
	if err != nil {
		return module{}, err
	}
	if len(all) == 0 || packages.PrintErrors(all) > 0 {
		return module{}, fmt.Errorf("%s has no module that compiles", dir)
	}
	m := module{path: all[0].Module.Path, public: map[string]*packages.Package{}}
	for _, p := range all {
		if strings.Contains(p.PkgPath+"/", "/internal/") {
			m.internal = append(m.internal, p.Types)
		} else if p.Name != "main" {
			m.public[p.PkgPath] = p
		}
	}
	return m, nil
}

type typeName struct{ pkg, name string }

// typeNames returns the exported types and aliases, in a fixed order.
func (m module) typeNames() (names []typeName) {
	for _, path := range slices.Sorted(maps.Keys(m.public)) {
		scope := m.public[path].Types.Scope()
		for _, name := range scope.Names() {
			if t, ok := scope.Lookup(name).(*types.TypeName); ok && t.Exported() {
				names = append(names, typeName{path, name})
			}
		}
	}
	return names
}

// reverseAliases turns `type A = p.B` into `type A ...` and `type B = A` in p, for each
// released name A. It skips a B that has a released name too, since B must keep that name.
func (m module) reverseAliases(released []typeName) {
	for _, r := range released {
		p := m.public[r.pkg]
		if p == nil {
			continue
		}
		alias, ok := p.Types.Scope().Lookup(r.name).(*types.TypeName)
		if !ok || !alias.IsAlias() {
			continue
		}
		named, ok := types.Unalias(alias.Type()).(*types.Named)
		if !ok || named.TypeParams().Len() > 0 {
			continue
		}
		target := named.Obj()
		if target.Pkg() == nil || !strings.HasPrefix(target.Pkg().Path(), m.path+"/") || slices.Contains(released, typeName{target.Pkg().Path(), target.Name()}) {
			continue
		}
		// Types point to these two objects, so swapping their names in place renames every use.
		*alias, *target = *types.NewTypeName(target.Pos(), target.Pkg(), target.Name(), alias.Type()),
			*types.NewTypeName(alias.Pos(), alias.Pkg(), alias.Name(), named)
	}
}

// dropInternalPaths gives the types of each internal package the path internal/NAME.
func (m module) dropInternalPaths() {
	for _, p := range m.internal {
		flat := types.NewPackage("internal/"+p.Name(), p.Name())
		for _, name := range p.Scope().Names() {
			if t, ok := p.Scope().Lookup(name).(*types.TypeName); ok && t.Pkg() == p {
				*t = *types.NewTypeName(t.Pos(), flat, name, t.Type())
			}
		}
	}
}

// write uses the format of `apidiff -m -w`: a zip archive with the module's path and
// the export data of each package.
func (m module) write(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	archive := zip.NewWriter(file)
	entry, err := archive.Create("module")
	if err != nil {
		return err
	}
	if _, err := io.WriteString(entry, m.path); err != nil {
		return err
	}
	for _, p := range m.public {
		if entry, err = archive.Create(p.PkgPath + ".x"); err != nil {
			return err
		}
		if err := gcexportdata.Write(entry, p.Fset, p.Types); err != nil {
			return fmt.Errorf("%s: %w", p.PkgPath, err)
		}
	}
	return errors.Join(archive.Close(), file.Close())
}
