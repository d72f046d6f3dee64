package announce

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/gofrs/flock"
)

// Windows would refuse to read, rename or remove a file that is locked.
func TestAnnouncementIsNeverLocked(t *testing.T) {
	dir, self := t.TempDir(), Server{URL: "http://127.0.0.1:1", Instance: "one"}
	for range 2 {
		withdraw, err := self.Publish(dir, "secret")
		if got, ok := Find(dir); err != nil || !ok || got != self {
			t.Fatalf("%+v is announced, %v", got, err)
		}
		probe := flock.New(filepath.Join(dir, File))
		if free, err := probe.TryLock(); !free || errors.Join(err, probe.Close()) != nil {
			t.Errorf("the announcement is locked, %v", err)
		}
		copied := t.TempDir()
		if err := errors.Join(os.CopyFS(copied, os.DirFS(dir)), withdraw()); err != nil {
			t.Fatal(err)
		}
		for _, dir := range []string{dir, copied} {
			if _, ok := Find(dir); ok {
				t.Error("an announcement counts without its server")
			}
		}
		if left, _ := os.ReadDir(dir); len(left) != 1 || left[0].Name() != lockFile {
			t.Errorf("%v is left", left)
		}
	}
}
