// A complete connector. Its op "list" returns the titles of a GitHub repository's open issues.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"unsafe"
)

const api = "https://api.github.com"

// Go passes a string to an import as a pointer and a length.
//
//go:wasmimport aileron_host http_request
func httpRequest(request string) int32

//go:wasmimport aileron_host http_response_status
func httpResponseStatus() int32

//go:wasmimport aileron_host http_response_size
func httpResponseSize() int32

//go:wasmimport aileron_host http_response_read
func httpResponseRead(buffer unsafe.Pointer, length int32) int32

type call struct {
	Op      string
	Args    struct{ Repo string }
	Handles map[string]string
}

type issue struct {
	Number int    `json:"number"`
	Title  string `json:"title"`
}

func main() {
	answer := map[string]any{}
	if issues, err := list(); err != nil {
		answer["error"] = map[string]string{"class": "external_api_error", "message": err.Error()}
	} else {
		answer["output"] = map[string]any{"issues": issues}
	}
	if json.NewEncoder(os.Stdout).Encode(answer) != nil {
		os.Exit(1)
	}
}

func list() (issues []issue, err error) {
	var in call
	if err := json.NewDecoder(os.Stdin).Decode(&in); err != nil {
		return nil, err
	}
	// The caller may be an agent, so an argument is checked before it goes into a URL.
	if in.Op != "list" || !regexp.MustCompile(`^[\w-]+/\w[\w.-]*$`).MatchString(in.Args.Repo) {
		return nil, fmt.Errorf("the op must be list, and the repo OWNER/NAME")
	}
	request, _ := json.Marshal(map[string]string{
		"url":        api + "/repos/" + in.Args.Repo + "/issues",
		"credential": in.Handles["api_key"],
	})
	if httpRequest(string(request)) != 0 {
		return nil, fmt.Errorf("the request failed")
	}
	body := make([]byte, httpResponseSize())
	httpResponseRead(unsafe.Pointer(unsafe.SliceData(body)), int32(len(body)))
	if status := httpResponseStatus(); status != 200 {
		return nil, fmt.Errorf("HTTP %d: %s", status, body)
	}
	err = json.Unmarshal(body, &issues)
	return issues, err
}
