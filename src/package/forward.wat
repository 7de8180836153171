;; The forwarding connector. It sends its arguments as one request, and outputs
;; {"status": NUMBER, "body": STRING}.
;;
;; Memory: two words at 0 for an iovec and one at 8 for a count; texts from 16; an output buffer
;; from 1024; and from 65536 first the input, then the response.
(module
  (import "wasi_snapshot_preview1" "fd_read" (func $fd_read (param i32 i32 i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "fd_write" (func $fd_write (param i32 i32 i32 i32) (result i32)))
  (import "aileron_host" "http_request" (func $http_request (param i32 i32) (result i32)))
  (import "aileron_host" "http_response_status" (func $http_response_status (result i32)))
  (import "aileron_host" "http_response_size" (func $http_response_size (result i32)))
  (import "aileron_host" "http_response_read" (func $http_response_read (param i32 i32) (result i32)))

  (memory (export "memory") 2)
  (data (i32.const 16) "0123456789abcdef")
  (data (i32.const 32) "{\"output\":{\"status\":000,\"body\":\"")
  (data (i32.const 64) "\"}}")
  (data (i32.const 80) "{\"error\":{\"message\":\"the request was not sent\"}}")

  (func (export "_start")
    (local $size i32)
    (if (call $send_arguments (call $read_input))
      (then
        (call $write (i32.const 80) (i32.const 48))
        (return)))
    (local.set $size (call $http_response_size))
    (call $reserve (i32.add (i32.const 65536) (local.get $size)))
    (drop (call $http_response_read (i32.const 65536) (local.get $size)))
    (call $put_digit (i32.const 52) (i32.const 100))
    (call $put_digit (i32.const 53) (i32.const 10))
    (call $put_digit (i32.const 54) (i32.const 1))
    (call $write (i32.const 32) (i32.const 32))
    (call $write_escaped (i32.const 65536) (i32.add (i32.const 65536) (local.get $size)))
    (call $write (i32.const 64) (i32.const 3)))

  ;; Reads all of stdin, and returns where it ends.
  (func $read_input (result i32)
    (local $end i32)
    (local.set $end (i32.const 65536))
    (loop $more
      (call $reserve (i32.add (local.get $end) (i32.const 65536)))
      (i32.store (i32.const 0) (local.get $end))
      (i32.store (i32.const 4) (i32.const 65536))
      (drop (call $fd_read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
      (local.set $end (i32.add (local.get $end) (i32.load (i32.const 8))))
      (br_if $more (i32.load (i32.const 8))))
    (local.get $end))

  ;; The input is {"op": "…", "args": {…}, "handles": {…}}, so the first inner object is the
  ;; request. Returns what the host says to it.
  (func $send_arguments (param $end i32) (result i32)
    (local $at i32) (local $byte i32) (local $quoted i32) (local $depth i32) (local $start i32)
    (local.set $at (i32.const 65537))
    (loop $next
      (local.set $byte (i32.load8_u (local.get $at)))
      (local.set $at (i32.add (local.get $at) (i32.const 1)))
      (if (i32.eq (local.get $byte) (i32.const 0x5c)) ;; a backslash hides the next byte
        (then (local.set $at (i32.add (local.get $at) (i32.const 1)))))
      (if (i32.eq (local.get $byte) (i32.const 0x22)) ;; "
        (then (local.set $quoted (i32.eqz (local.get $quoted)))))
      (if (i32.eqz (local.get $quoted))
        (then
          (if (i32.eq (local.get $byte) (i32.const 0x7b)) ;; {
            (then
              (if (i32.eqz (local.get $depth))
                (then (local.set $start (i32.sub (local.get $at) (i32.const 1)))))
              (local.set $depth (i32.add (local.get $depth) (i32.const 1)))))
          (if (i32.eq (local.get $byte) (i32.const 0x7d)) ;; }
            (then
              (if (i32.eqz (local.tee $depth (i32.sub (local.get $depth) (i32.const 1))))
                (then
                  (return
                    (call $http_request
                      (local.get $start) (i32.sub (local.get $at) (local.get $start))))))))))
      (br_if $next (i32.lt_u (local.get $at) (local.get $end))))
    (i32.const -2))

  ;; Writes bytes as the inside of a JSON string.
  (func $write_escaped (param $at i32) (param $end i32)
    (local $byte i32) (local $out i32)
    (local.set $out (i32.const 1024))
    (block $done
      (loop $next
        (br_if $done (i32.eq (local.get $at) (local.get $end)))
        (local.set $byte (i32.load8_u (local.get $at)))
        (local.set $at (i32.add (local.get $at) (i32.const 1)))
        (if (i32.or (i32.eq (local.get $byte) (i32.const 0x22)) (i32.eq (local.get $byte) (i32.const 0x5c)))
          (then
            (i32.store8 (local.get $out) (i32.const 0x5c))
            (local.set $out (i32.add (local.get $out) (i32.const 1)))))
        (if (i32.lt_u (local.get $byte) (i32.const 0x20))
          (then
            (i32.store (local.get $out) (i32.const 0x3030755c)) ;; \u00
            (i32.store8 offset=4 (local.get $out)
              (i32.load8_u offset=16 (i32.shr_u (local.get $byte) (i32.const 4))))
            (local.set $out (i32.add (local.get $out) (i32.const 5)))
            (local.set $byte (i32.load8_u offset=16 (i32.and (local.get $byte) (i32.const 15))))))
        (i32.store8 (local.get $out) (local.get $byte))
        (local.set $out (i32.add (local.get $out) (i32.const 1)))
        (br_if $next (i32.lt_u (local.get $out) (i32.const 65000)))
        (call $write (i32.const 1024) (i32.sub (local.get $out) (i32.const 1024)))
        (local.set $out (i32.const 1024))
        (br $next)))
    (call $write (i32.const 1024) (i32.sub (local.get $out) (i32.const 1024))))

  ;; Puts one decimal digit of the status into the output's first text.
  (func $put_digit (param $at i32) (param $unit i32)
    (i32.store8 (local.get $at)
      (i32.load8_u offset=16
        (i32.rem_u (i32.div_u (call $http_response_status) (local.get $unit)) (i32.const 10)))))

  (func $write (param $start i32) (param $length i32)
    (i32.store (i32.const 0) (local.get $start))
    (i32.store (i32.const 4) (local.get $length))
    (drop (call $fd_write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))

  ;; Grows memory until it reaches $end.
  (func $reserve (param $end i32)
    (local $missing i32)
    (local.set $missing
      (i32.sub (i32.shr_u (i32.add (local.get $end) (i32.const 65535)) (i32.const 16)) (memory.size)))
    (if (i32.gt_s (local.get $missing) (i32.const 0))
      (then
        (if (i32.lt_s (memory.grow (local.get $missing)) (i32.const 0))
          (then (unreachable)))))))
