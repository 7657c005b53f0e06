// An OTLP receiver made of the OpenTelemetry Collector's own codecs, which rejects every client span. Neither that
// collector nor Jaeger can be configured to reject part of a request. It prints its gRPC address and its HTTP address.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"

	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/collector/pdata/ptrace/ptraceotlp"
	"google.golang.org/grpc"
)

type receiver struct {
	ptraceotlp.UnimplementedGRPCServer
}

func (*receiver) Export(_ context.Context, request ptraceotlp.ExportRequest) (ptraceotlp.ExportResponse, error) {
	response := ptraceotlp.NewExportResponse()
	partial := response.PartialSuccess()
	for _, resource := range request.Traces().ResourceSpans().All() {
		for _, scope := range resource.ScopeSpans().All() {
			for _, span := range scope.Spans().All() {
				if span.Kind() == ptrace.SpanKindClient {
					partial.SetRejectedSpans(partial.RejectedSpans() + 1)
					partial.SetErrorMessage("client spans are over quota")
				}
			}
		}
	}
	return response, nil
}

func (r *receiver) ServeHTTP(writer http.ResponseWriter, incoming *http.Request) {
	request := ptraceotlp.NewExportRequest()
	decode, encode := request.UnmarshalProto, ptraceotlp.ExportResponse.MarshalProto
	contentType := incoming.Header.Get("Content-Type")
	if contentType == "application/json" {
		decode, encode = request.UnmarshalJSON, ptraceotlp.ExportResponse.MarshalJSON
	}
	if err := decode(must(io.ReadAll(incoming.Body))); err != nil {
		http.Error(writer, err.Error(), http.StatusBadRequest)
		return
	}
	writer.Header().Set("Content-Type", contentType)
	writer.Write(must(encode(must(r.Export(incoming.Context(), request)))))
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	forGRPC, forHTTP := must(net.Listen("tcp", "127.0.0.1:0")), must(net.Listen("tcp", "127.0.0.1:0"))
	fmt.Println(forGRPC.Addr(), forHTTP.Addr())
	go http.Serve(forHTTP, &receiver{})
	server := grpc.NewServer()
	ptraceotlp.RegisterGRPCServer(server, &receiver{})
	log.Fatal(server.Serve(forGRPC))
}
