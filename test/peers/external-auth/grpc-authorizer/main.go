// An ext_authz service on Envoy's own types. It answers each check with the CheckResponse that the request's
// X-Answer header holds as JSON, and prints the CheckRequest as one line of JSON. Its first line is its port. It ends
// when its standard input does.
package main

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"net"
	"os"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
)

type authorizer struct{}

func (authorizer) Check(ctx context.Context, request *auth.CheckRequest) (*auth.CheckResponse, error) {
	sent, _ := metadata.FromIncomingContext(ctx)
	_, hasDeadline := ctx.Deadline()
	json.NewEncoder(os.Stdout).Encode(map[string]any{
		"request":     json.RawMessage(protojson.Format(request)),
		"metadata":    sent,
		"hasDeadline": hasDeadline,
	})
	response := &auth.CheckResponse{}
	answer := request.GetAttributes().GetRequest().GetHttp().GetHeaders()["x-answer"]
	if err := protojson.Unmarshal([]byte(answer), response); err != nil {
		return nil, status.Error(codes.Internal, err.Error())
	}
	return response, nil
}

func main() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer()
	auth.RegisterAuthorizationServer(server, authorizer{})
	go server.Serve(listener)
	json.NewEncoder(os.Stdout).Encode(listener.Addr().(*net.TCPAddr).Port)
	io.Copy(io.Discard, os.Stdin)
}
