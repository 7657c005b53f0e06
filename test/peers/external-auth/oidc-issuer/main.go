// An OpenID Connect issuer that signs everybody in as mockoidc's default user. It prints its settings as one line of
// JSON, and ends when its standard input does.
package main

import (
	"encoding/json"
	"io"
	"log"
	"os"

	"github.com/oauth2-proxy/mockoidc"
)

func main() {
	issuer, err := mockoidc.Run()
	if err != nil {
		log.Fatal(err)
	}
	json.NewEncoder(os.Stdout).Encode(map[string]string{
		"issuer":       issuer.Issuer(),
		"clientId":     issuer.ClientID,
		"clientSecret": issuer.ClientSecret,
		"email":        mockoidc.DefaultUser().Email,
	})
	io.Copy(io.Discard, os.Stdin)
}
