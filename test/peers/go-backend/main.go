// Go's two HTTP/2 servers, as backends for the tests: `go-backend h2c` or `go-backend grpc [MAX_CONNECTION_AGE]`.
// It prints its loopback port, and ends when its standard input does.
package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
)

var calls, connections atomic.Int64

func counts() []byte {
	return fmt.Appendf(nil, `{"calls":%d,"connections":%d}`, calls.Load(), connections.Load())
}

type countingListener struct{ net.Listener }

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	connections.Add(1)
	return conn, err
}

// Messages are plain bytes, so the tests need no generated code.
type rawCodec struct{}

func (rawCodec) Name() string                  { return "proto" }
func (rawCodec) Marshal(v any) ([]byte, error) { return v.([]byte), nil }
func (rawCodec) Unmarshal(data []byte, v any) error {
	*v.(*[]byte) = bytes.Clone(data)
	return nil
}

func serveCall(_ any, stream grpc.ServerStream) error {
	method, _ := grpc.MethodFromServerStream(stream)
	if method == "/Echo/Counts" {
		return stream.SendMsg(counts())
	}
	calls.Add(1)
	var all []byte
	for {
		var message []byte
		if err := stream.RecvMsg(&message); err == io.EOF {
			break
		} else if err != nil {
			return err
		}
		if method != "/Echo/Both" {
			all = append(all, message...)
		} else if err := stream.SendMsg(message); err != nil {
			return err
		}
	}
	switch method {
	case "/Echo/Unary", "/Echo/Gather":
		return stream.SendMsg(all)
	case "/Echo/Scatter":
		for _, each := range all {
			if err := stream.SendMsg([]byte{each}); err != nil {
				return err
			}
		}
	case "/Echo/Hang":
		<-stream.Context().Done()
	case "/Echo/Fail":
		return status.Error(codes.NotFound, "no such thing")
	}
	return nil
}

func serveRequest(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/counts" {
		w.Write(counts())
		return
	}
	calls.Add(1)
	switch r.URL.Path {
	case "/spaced":
		w.Header().Set("Content-Security-Policy", "default-src 'self'; ")
	case "/abort":
		panic(http.ErrAbortHandler)
	case "/deny":
		http.Error(w, "no", http.StatusForbidden)
	case "/close":
		// Go answers this with a graceful GOAWAY.
		w.Header().Set("Connection", "close")
		fallthrough
	default:
		w.Header().Set("Trailer", "X-Length")
		body, _ := io.ReadAll(r.Body)
		w.Write(body)
		w.Header().Set("X-Length", strconv.Itoa(len(body)))
	}
}

func main() {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	listener := countingListener{inner}
	fmt.Println(inner.Addr().(*net.TCPAddr).Port)
	go func() {
		io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
	if os.Args[1] == "h2c" {
		server := http.Server{Handler: http.HandlerFunc(serveRequest), Protocols: new(http.Protocols)}
		server.Protocols.SetUnencryptedHTTP2(true)
		log.Fatal(server.Serve(listener))
	}
	options := []grpc.ServerOption{grpc.ForceServerCodec(rawCodec{}), grpc.UnknownServiceHandler(serveCall)}
	if len(os.Args) > 2 {
		age, err := time.ParseDuration(os.Args[2])
		if err != nil {
			log.Fatal(err)
		}
		options = append(options, grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionAge: age}))
	}
	log.Fatal(grpc.NewServer(options...).Serve(listener))
}
