package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

const (
	streams = 200
	gap     = 15 * time.Millisecond
	opening = `data: {"id":"chatcmpl-9f3c1b7e9a8d4c3fb6e5d0a","object":"chat.completion.chunk","created":1790000000,"model":"small-1","choices":[`
	// 200 bytes in all.
	delta = opening + `{"index":0,"delta":{"content":"%11s"},"finish_reason":null}]}` + "\n\n"
)

// Streams as OpenAI's chat completions do, one event for each token that max_tokens allows.
func serveModel(address string) error {
	return http.ListenAndServe(address, http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
		var call struct {
			Tokens  int `json:"max_tokens"`
			Options struct {
				Usage bool `json:"include_usage"`
			} `json:"stream_options"`
		}
		if err := json.NewDecoder(request.Body).Decode(&call); err != nil {
			http.Error(response, err.Error(), 400)
			return
		}
		response.Header().Set("Content-Type", "text/event-stream")
		words := strings.Fields("the quick answer to that is rather long and it goes somewhat like this")
		ticker := time.NewTicker(gap)
		defer ticker.Stop()
		for i := range call.Tokens {
			<-ticker.C
			fmt.Fprintf(response, delta, words[i%len(words)])
			response.(http.Flusher).Flush()
		}
		io.WriteString(response, opening+`{"index":0,"delta":{},"finish_reason":"length"}]}`+"\n\n")
		if call.Options.Usage {
			fmt.Fprintf(response, opening+`],"usage":{"prompt_tokens":9,"completion_tokens":%d}}`+"\n\n", call.Tokens)
		}
		io.WriteString(response, "data: [DONE]\n\n")
	}))
}

// Each event counts as a request. The streams begin spread over one gap, as those of strangers would be.
func chat(address string, length time.Duration) {
	tokens := int64(length / gap)
	body := fmt.Sprintf(`{"model":"small-1","stream":true,"max_tokens":%d,"messages":[{"role":"user","content":"Why?"}]}`, tokens)
	together(streams, func(number int) {
		time.Sleep(gap * time.Duration(number) / streams)
		request, _ := http.NewRequest("POST", "http://"+address+"/v1/chat/completions", strings.NewReader(body))
		request.Header.Set("Content-Type", "application/json")
		request.Header.Set("Accept-Encoding", "identity")
		request.Header.Set("X-Tenant", fmt.Sprint("tenant-", number))
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			fail(err)
			return
		}
		defer response.Body.Close()
		var events int64
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			received.Add(int64(len(lines.Bytes()) + 1))
			if strings.Contains(lines.Text(), `"content"`) {
				events++
			}
		}
		requests.Add(events)
		if events != tokens {
			fail(fmt.Errorf("status %d, with %d events of %d", response.StatusCode, events, tokens))
		}
	})
}
