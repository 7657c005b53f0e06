package main

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"time"
)

const clients = 64

func handshakes(address string, length time.Duration, requestFile string, resumes bool) {
	request, err := os.ReadFile(requestFile)
	if err != nil {
		log.Fatal(err)
	}
	end := time.Now().Add(length)
	together(clients, func(int) {
		// The certificate is self-signed, and made for this run.
		config := &tls.Config{ServerName: "bench.test", InsecureSkipVerify: true, NextProtos: []string{"http/1.1"},
			MinVersion: tls.VersionTLS13, CurvePreferences: []tls.CurveID{tls.X25519}}
		if resumes {
			config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		}
		for first := true; time.Now().Before(end); first = false {
			if err := fetchOnce(address, config, request, resumes && !first); err != nil {
				fail(err)
			}
		}
	})
}

func fetchOnce(address string, config *tls.Config, request []byte, mustResume bool) error {
	connection, err := tls.Dial("tcp", address, config)
	if err != nil {
		return err
	}
	defer connection.Close()
	if resumed := connection.ConnectionState().DidResume; resumed != mustResume {
		return fmt.Errorf("resumed: %v", resumed)
	}
	if _, err := connection.Write(request); err != nil {
		return err
	}
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	if err != nil {
		return err
	}
	count, err := io.Copy(io.Discard, response.Body)
	if err != nil || response.StatusCode != 200 {
		return fmt.Errorf("status %d: %v", response.StatusCode, err)
	}
	requests.Add(1)
	received.Add(count)
	return nil
}
