//go:build !gms_pure_go

package console_test

import "testing"

func TestSQLWithoutTheEngine(t *testing.T) {
	s := serve(t)
	s.fill("d", 0, 1, 1)
	p := s.open(launch(t), "dataset=d&tab=sql&sql=SELECT+1")
	p.expectStatus("501")
	p.shows("#sql", "built without SQL", "go build -tags gms_pure_go")
	p.until(`!document.querySelector("#sql-text").checkVisibility()`)
}
