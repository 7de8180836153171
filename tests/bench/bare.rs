//! A guest on wasmi alone, in this process, with the least WASI that Go needs.

use wasmi::{Caller, Engine, Error, Linker, Module, Store, Val};

pub struct Bare(Module, Linker<Streams>);

struct Streams {
    stdin: &'static [u8],
    stdout: Vec<u8>,
    clock: u64,
}

impl Bare {
    pub fn load(wasm: &[u8]) -> Self {
        let module = Module::new(&Engine::default(), wasm).unwrap();
        let mut linker = Linker::new(module.engine());
        linker.allow_shadowing(true);
        for import in module.imports() {
            let (name, ty) = (import.name().to_owned(), import.ty().func().unwrap().clone());
            let call = move |caller: Caller<Streams>, args: &[Val], results: &mut [Val]| {
                wasi(&name, caller, args).map(|errno| results.fill(Val::I32(errno)))
            };
            linker.func_new(import.module(), import.name(), ty, call).unwrap();
        }
        Self(module, linker)
    }

    /// Runs a fresh instance, and returns its stdout.
    pub fn call(&self, stdin: &'static [u8]) -> Vec<u8> {
        let mut store =
            Store::new(self.0.engine(), Streams { stdin, stdout: Vec::new(), clock: 1 });
        let instance = self.1.instantiate_and_start(&mut store, &self.0).unwrap();
        let start = instance.get_typed_func::<(), ()>(&store, "_start").unwrap();
        assert_eq!(start.call(&mut store, ()).unwrap_err().i32_exit_status(), Some(0));
        store.into_data().stdout
    }
}

fn wasi(name: &str, mut caller: Caller<Streams>, args: &[Val]) -> Result<i32, Error> {
    let memory = caller.get_export("memory").unwrap().into_memory().unwrap();
    let (memory, streams) = memory.data_and_store_mut(&mut caller);
    let arg = |index: usize| args[index].i32().unwrap() as usize;
    let word = |at: usize| u32::from_le_bytes(*memory[at..].first_chunk().unwrap()) as usize;
    match name {
        "proc_exit" => return Err(Error::i32_exit(arg(0) as i32)),
        "fd_prestat_get" => return Ok(8),
        "args_sizes_get" | "environ_sizes_get" => {
            (0..2).for_each(|i| memory[arg(i)..][..4].fill(0))
        }
        "clock_time_get" => {
            streams.clock += 1000;
            memory[arg(2)..][..8].copy_from_slice(&streams.clock.to_le_bytes());
        }
        "fd_read" | "fd_write" => {
            let (start, length) = (word(arg(1)), word(arg(1) + 4));
            let buffer = &mut memory[start..][..length];
            let moved = match name {
                "fd_read" => std::io::Read::read(&mut streams.stdin, buffer),
                _ => std::io::Write::write(&mut streams.stdout, buffer),
            };
            memory[arg(3)..][..4].copy_from_slice(&(moved.unwrap() as u32).to_le_bytes());
        }
        _ => {}
    }
    Ok(0)
}
