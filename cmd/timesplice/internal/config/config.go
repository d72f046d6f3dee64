// Package config fills in a command's settings from TIMESPLICE_* variables and
// from the file of --config, as docs/cli.md describes.
//
// A setting is a flag that [Declare] has marked, so it has one default, one parser
// and one check, wherever its value comes from. The key limits.post_body is the
// variable TIMESPLICE_LIMITS_POST_BODY and the flag --limits-post-body. A flag
// overrides a variable, and a variable overrides the file.
//
// Reading is strict, since an ignored setting could leave a server unprotected.
// No error quotes a value, which might be a secret in the wrong place.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/base/suggest"
)

const (
	prefix = "TIMESPLICE_"
	// FileKey is the setting that names the file. The file itself can't have it.
	FileKey = "config"
)

// The names of the flag annotations that describe a setting.
const (
	keyNote         = "timesplice-key"
	alternativeNote = "timesplice-alternative"
	originNote      = "timesplice-origin"
)

// Variable returns the name of a key's environment variable.
func Variable(key string) string { return prefix + strings.ToUpper(strings.ReplaceAll(key, ".", "_")) }

// Declare marks the flags for these keys as settings.
func Declare(flags *pflag.FlagSet, keys ...string) {
	for _, key := range keys {
		DeclareAs(flags, strings.NewReplacer(".", "-", "_", "-").Replace(key), key)
	}
}

// DeclareAs is [Declare] for a flag whose name isn't that of its key.
func DeclareAs(flags *pflag.FlagSet, name, key string) {
	flags.Lookup(name).Annotations = map[string][]string{keyNote: {key}}
}

// DeclareFlagless adds a setting that can't be given on the command line, such as a secret,
// which other users could see there.
func DeclareFlagless(flags *pflag.FlagSet, key string, value pflag.Value) {
	flags.VarPF(value, Variable(key), "", "").Hidden = true
	DeclareAs(flags, Variable(key), key)
}

// DeclareAlternatives makes two settings mutually exclusive. The one from the source with the
// higher priority wins, and both from the same source are an error.
func DeclareAlternatives(flags *pflag.FlagSet, a, b string) {
	all := settings(flags)
	annotate(all[a], alternativeNote, b)
	annotate(all[b], alternativeNote, a)
}

// Key returns the key of a flag, or "" if the flag isn't a setting.
func Key(f *pflag.Flag) string { return note(f, keyNote) }

// Typed reports whether a flag was on the command line. After [Apply], Changed
// says only that something gave it a value.
func Typed(f *pflag.Flag) bool { return f.Changed && note(f, originNote) == "" }

func annotate(f *pflag.Flag, name, text string) { f.Annotations[name] = []string{text} }

func note(f *pflag.Flag, name string) string { return strings.Join(f.Annotations[name], "") }

// settings returns the flags that are settings, by their keys.
func settings(sets ...*pflag.FlagSet) map[string]*pflag.Flag {
	all := map[string]*pflag.Flag{}
	for _, flags := range sets {
		flags.VisitAll(func(f *pflag.Flag) {
			if key := Key(f); key != "" {
				all[key] = f
			}
		})
	}
	return all
}

// An entry is a value from a variable or from the file.
type entry struct {
	node   *yaml.Node
	origin string // such as "$TIMESPLICE_DATA" or "a.yaml: line 3: data"
	dir    string // from which relative paths start; empty for a variable
}

// Apply sets the settings among flags that weren't on the command line. It accepts and ignores
// the settings of the other commands, and returns the TIMESPLICE_* variables that no command has.
func Apply(flags *pflag.FlagSet, others []*pflag.FlagSet, environ []string) (unknown []string, err error) {
	own := settings(flags)
	if len(own) == 0 {
		return nil, nil
	}
	for key, f := range own {
		if f.Hidden && f.Changed {
			return nil, fmt.Errorf("%s has no flag: set $%s", key, Variable(key))
		}
	}
	known := slices.Sorted(maps.Keys(settings(append(slices.Clip(others), flags)...)))
	entries, unknown, err := readVariables(environ, known)
	if err == nil {
		err = fill(own, entries)
	}
	if file := own[FileKey]; err == nil && file != nil && file.Changed {
		known = slices.DeleteFunc(known, func(key string) bool { return key == FileKey })
		if entries, err = readFile(file.Value.String(), known); err == nil {
			err = fill(own, entries)
		}
	}
	return unknown, err
}

// commonSuffix matches what people mistakenly add to a name, as in TIMESPLICE_DATA_DIR.
var commonSuffix = regexp.MustCompile(`_(DIR|FILE|PATH|URL|ADDR|ADDRESS)$`)

// readVariables refuses an unknown name only if it resembles a known one. Other programs use
// the prefix too: Kubernetes sets TIMESPLICE_PORT for a service named timesplice.
func readVariables(environ, known []string) (entries map[string]entry, unknown []string, err error) {
	entries = map[string]entry{}
	for _, pair := range environ {
		name, text, _ := strings.Cut(pair, "=")
		if !strings.HasPrefix(name, prefix) || text == "" {
			continue
		}
		word := name[len(prefix):]
		switch key := cmp.Or(suggest.Nearest(word, known), suggest.Nearest(commonSuffix.ReplaceAllString(word, ""), known)); {
		case key == "":
			unknown = append(unknown, name)
		case Variable(key) != name:
			return nil, nil, fmt.Errorf("unknown variable %s: did you mean %s?", name, Variable(key))
		default:
			entries[key] = entry{node: &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}, origin: "$" + name}
		}
	}
	return entries, unknown, nil
}

// fill applies the entries of one source to the settings that no earlier source has set.
func fill(own map[string]*pflag.Flag, entries map[string]entry) error {
	for _, key := range slices.Sorted(maps.Keys(entries)) {
		f, e := own[key], entries[key]
		if f == nil || f.Changed {
			continue
		}
		if alternative := own[note(f, alternativeNote)]; alternative != nil && alternative.Changed {
			if other, ok := entries[Key(alternative)]; ok && other.origin == note(alternative, originNote) {
				return fmt.Errorf("%s: give %s or %s, not both", e.origin, Key(alternative), key)
			}
			continue
		}
		if err := e.set(f.Value); err != nil {
			return fmt.Errorf("%s: %w", e.origin, err)
		}
		f.Changed = true
		annotate(f, originNote, e.origin)
	}
	return nil
}

func (e entry) set(value pflag.Value) error {
	if tokens, ok := value.(*Tokens); ok && e.dir != "" {
		return tokens.decode(e.node, e.dir)
	}
	if list, ok := value.(pflag.SliceValue); ok && e.node.Kind == yaml.SequenceNode {
		var items []string
		if e.node.Decode(&items) != nil {
			return errors.New("a list of single values belongs here")
		}
		return list.Replace(items)
	}
	text := e.node.Value
	if e.node.Kind != yaml.ScalarNode || e.node.ShortTag() == "!!null" {
		return errors.New("a single value belongs here")
	}
	if _, ok := value.(*Path); ok {
		text = resolve(e.dir, text)
	}
	err := value.Set(text)
	// pflag's own errors quote the value, which may be a secret.
	if want := map[string]string{
		"int": "a whole number", "bool": "true or false", "duration": "a length of time such as 30s or 5m", "stringSlice": "a list",
	}[value.Type()]; err != nil && want != "" {
		return errors.New(want + " belongs here")
	}
	return err
}

// resolve makes a path relative to dir, and expands ~ as a shell would. Otherwise a directory named ~ would be created.
func resolve(dir, path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if dir == "" || path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

var flagName = regexp.MustCompile(`--[a-z-]+`)

// AddOrigins adds to an error where each flag that it mentions got its value, unless the user typed the flag.
func AddOrigins(flags *pflag.FlagSet, err error) error {
	if err == nil {
		return nil
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(flagName.FindAllString(err.Error(), -1)))) {
		if f := flags.Lookup(name[2:]); f != nil && note(f, originNote) != "" {
			err = fmt.Errorf("%w\n%s comes from %s", err, name, note(f, originNote))
		}
	}
	return err
}
