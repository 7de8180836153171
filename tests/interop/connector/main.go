// A connector as a publisher would write it in standard Go. Its op "lookup" posts a word to an API.
package main

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"time"
	"unsafe"
)

//go:wasmimport aileron_host log
func hostLog(level, message string)

//go:wasmimport aileron_host http_request
func httpRequest(request string) int32

//go:wasmimport aileron_host http_response_status
func httpResponseStatus() int32

//go:wasmimport aileron_host http_response_size
func httpResponseSize() int32

//go:wasmimport aileron_host http_response_read
func httpResponseRead(buffer unsafe.Pointer, length int32) int32

type object = map[string]any

type input struct {
	Op      string
	Args    struct{ URL, Word string }
	Handles map[string]string
}

func main() {
	var in input
	if err := json.NewDecoder(os.Stdin).Decode(&in); err != nil {
		fail("connector_runtime_error", err.Error())
	}
	hostLog("info", "running "+in.Op)
	request, _ := json.Marshal(object{
		"method":     "POST",
		"url":        in.Args.URL,
		"body":       in.Args.Word,
		"credential": in.Handles["api_key"],
	})
	if httpRequest(string(request)) != 0 {
		fail("connector_runtime_error", "the request failed")
	}
	body := make([]byte, httpResponseSize())
	httpResponseRead(unsafe.Pointer(unsafe.SliceData(body)), int32(len(body)))
	if status := httpResponseStatus(); status != 200 {
		fail("external_api_error", fmt.Sprintf("HTTP %d: %s", status, body))
	}
	write(object{"output": object{"answer": json.RawMessage(body), "world": probe()}})
}

// probe reports what Go's runtime can reach from inside the sandbox.
func probe() object {
	start := time.Now()
	time.Sleep(10 * time.Millisecond)
	_, err := os.ReadFile("/etc/passwd")
	return object{
		"slept":       time.Since(start) >= 10*time.Millisecond,
		"random":      rand.Text() != rand.Text(),
		"files":       err == nil,
		"environment": len(os.Environ()),
	}
}

func fail(class, message string) {
	write(object{"error": object{"class": class, "message": message}})
	os.Exit(1)
}

func write(value object) {
	if err := json.NewEncoder(os.Stdout).Encode(value); err != nil {
		os.Exit(2)
	}
}
