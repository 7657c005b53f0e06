// The clients and the origin that wrk, h2load and nginx cannot be. Clients print their tally as load.lua does.
//
//	peers handshakes ADDRESS SECONDS REQUEST-FILE full|resumed
//	peers chat ADDRESS SECONDS
//	peers model ADDRESS
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

var requests, received, failed atomic.Int64

func fail(err error) {
	if failed.Add(1) == 1 {
		log.Print(err)
	}
}

func together(count int, work func(number int)) {
	var group sync.WaitGroup
	for number := range count {
		group.Add(1)
		go func() {
			defer group.Done()
			work(number)
		}()
	}
	group.Wait()
	fmt.Printf("requests=%d bytes=%d failed=%d\n", requests.Load(), received.Load(), failed.Load())
}

func main() {
	mode, address := os.Args[1], os.Args[2]
	if mode == "model" {
		log.Fatal(serveModel(address))
	}
	seconds, err := strconv.Atoi(os.Args[3])
	if err != nil {
		log.Fatal(err)
	}
	length := time.Duration(seconds) * time.Second
	if mode == "chat" {
		chat(address, length)
	} else {
		handshakes(address, length, os.Args[4], os.Args[5] == "resumed")
	}
}
