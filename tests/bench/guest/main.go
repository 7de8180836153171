// The benchmarks' large guest. It answers with its arguments, and links as much of the standard
// library as a generated API client does.
package main

import (
	"encoding/json"
	"encoding/xml"
	"net/http"
	"os"
	"strings"
)

func main() {
	var in struct {
		Op   string
		Args map[string]any
	}
	err := json.NewDecoder(os.Stdin).Decode(&in)
	if in.Op != "call" {
		_, err = http.NewRequest("POST", in.Op, strings.NewReader(xml.Header))
	}
	if err != nil || json.NewEncoder(os.Stdout).Encode(map[string]any{"output": in.Args}) != nil {
		os.Exit(1)
	}
}
