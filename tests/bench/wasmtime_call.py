"""Prints the seconds that wasmtime takes to compile a guest and call it once."""

import sys
import time
from pathlib import Path

import wasmtime

guest, stdin, stdout = sys.argv[1:]
module_bytes = Path(guest).read_bytes()
start = time.perf_counter()
engine = wasmtime.Engine()
store, linker, wasi = wasmtime.Store(engine), wasmtime.Linker(engine), wasmtime.WasiConfig()
wasi.stdin_file, wasi.stdout_file = stdin, stdout
store.set_wasi(wasi)
linker.define_wasi()
instance = linker.instantiate(store, wasmtime.Module(engine, module_bytes))
try:
    instance.exports(store)["_start"](store)
except wasmtime.ExitTrap as ending:
    assert ending.code == 0
print(time.perf_counter() - start)
