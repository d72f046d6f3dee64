package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"syscall"
	"time"

	"github.com/timesplice/timesplice/router"
)

func cpu() time.Duration {
	var r syscall.Rusage
	syscall.Getrusage(0, &r)
	return time.Duration(r.Utime.Nano() + r.Stime.Nano())
}
func main() {
	dir := os.Args[1]
	for range 3 {
		c := cpu()
		es, _ := os.ReadDir(dir + "/d")
		for _, e := range es {
			os.ReadFile(filepath.Join(dir, "d", e.Name(), "manifest.json"))
		}
		fmt.Println("manifests", cpu()-c)
	}
	f, _ := os.Create("/tmp/me/cpu.prof")
	pprof.StartCPUProfile(f)
	for i := range 5 {
		runtime.GC()
		c := cpu()
		r, err := router.Open(dir, router.Options{})
		if err != nil {
			panic(err)
		}
		if _, err = r.Dataset(context.Background(), "d"); err != nil {
			panic(err)
		}
		fmt.Println("open", cpu()-c)
		if i == 4 {
			pprof.StopCPUProfile()
			c = cpu()
			r.Rescan(context.Background())
			fmt.Println("rescan", cpu()-c)
			runtime.GC()
			var m runtime.MemStats
			runtime.ReadMemStats(&m)
			fmt.Println(m.HeapAlloc>>20, m.Sys>>20)
		}
		r.Close()
	}
}
