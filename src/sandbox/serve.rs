//! The worker process. It has an empty environment and no key, and talks only to its broker.

use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use wasmi::{Caller, Extern, Linker, Module, Store, Val};

use super::guest::{Guest, Handler, Memory, broker_gone, next_call};
use super::wire::{self, Ending, Stop};
use super::{host, segments, wasi};
use crate::package::wasm;
use crate::sys::confine::confine;
use crate::sys::{heap, memory, process};

/// A guest that starts as slowly as this is not started ahead, since the pool might end its worker.
const WORTH_PREPARING: Duration = Duration::from_millis(250);

/// The worker's `main`. Stdin is its socket to the broker.
pub fn serve() -> ExitCode {
    match answer_calls() {
        Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}

/// Puts this process into the state in which guests run. Returns the socket to the broker, and
/// whether the kernel did its part.
pub(super) fn settle_in() -> io::Result<(Arc<UnixStream>, io::Result<()>)> {
    // Whoever could write to its memory could make any request with the next call's binding.
    memory::shield();
    heap::suit_worker();
    process::detach()?;
    let broker = Arc::new(UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?));
    // If the broker is killed, nobody is left to stop a guest that spins.
    let (watched, (running, is_running)) = (broker.clone(), mpsc::channel::<()>());
    std::thread::Builder::new().spawn(move || {
        drop(running);
        let _ = process::wait_for_hangup(watched.as_fd());
        std::process::exit(0)
    })?;
    let _ = is_running.recv();
    Ok((broker, confine()))
}

fn answer_calls() -> io::Result<()> {
    let (broker, confinement) = settle_in()?;
    let (_, mut module) = wire::receive(&*broker, usize::MAX)?;
    let (bytes, &[a, b, c, d, may_prepare]) =
        module.split_last_chunk().ok_or(ErrorKind::InvalidData)?;
    let memory_limit = (u32::from_le_bytes([a, b, c, d]) as usize) << 20;
    module.truncate(bytes.len());
    segments::join(&mut module);
    let program = Program::load(&module);
    drop(module);
    let warning = confinement
        .err()
        .map(|cause| format!("warning: the kernel does not confine this sandbox: {cause}\n"));
    let mut prepares = false;
    loop {
        // Until the first call, the module may not even be verified.
        let call = if prepares { None } else { Some(next_call(&broker)?) };
        let mut guest = Guest::new(broker.clone(), call, warning.clone(), memory_limit);
        let head_start = match &program {
            Ok(program) => program.run(guest)?,
            Err(why) => report(&mut guest, Stop::Trap(why.clone()))?,
        };
        prepares = may_prepare == 1 && head_start < WORTH_PREPARING;
    }
}

struct Program {
    module: Module,
    linker: Linker<Guest>,
}

impl Program {
    fn load(bytes: &[u8]) -> Result<Self, String> {
        let module = wasm::load(bytes).map_err(|cause| cause.to_string())?;
        let mut linker = Linker::new(module.engine());
        for (from, name, signature) in wasm::imports() {
            let handler = host::handler(name).unwrap_or_else(|| wasi::handler(name));
            let needs_call = !wasi::is_inert(name);
            let function = move |caller: Caller<Guest>, args: &[Val], results: &mut [Val]| {
                dispatch(handler, needs_call, caller, args, results)
            };
            linker.func_new(from, name, signature, function).map_err(|cause| cause.to_string())?;
        }
        Ok(Self { module, linker })
    }

    /// Runs a fresh instance, so that nothing carries over from one call to the next.
    fn run(&self, guest: Guest) -> io::Result<Duration> {
        let mut store = Store::new(self.module.engine(), guest);
        store.limiter(|guest| guest);
        let outcome = self
            .linker
            .instantiate_and_start(&mut store, &self.module)
            .and_then(|it| it.get_typed_func::<(), ()>(&store, "_start")?.call(&mut store, ()));
        let stop = store.data_mut().stop.take().unwrap_or_else(|| match outcome {
            Ok(()) => Stop::Exit(0),
            Err(trap) => Stop::Trap(trap.to_string()),
        });
        report(store.data_mut(), stop)
    }
}

fn dispatch(
    handler: Handler,
    needs_call: bool,
    mut caller: Caller<Guest>,
    args: &[Val],
    results: &mut [Val],
) -> Result<(), wasmi::Error> {
    let widen =
        |arg: &Val| arg.i32().map_or(arg.i64().unwrap_or(0) as u64, |n| u64::from(n as u32));
    let args: Vec<u64> = args.iter().map(widen).collect();
    let memory = caller.get_export("memory").and_then(Extern::into_memory);
    let memory = memory.ok_or_else(|| wasmi::Error::new("it exports no memory"))?;
    let (bytes, guest) = memory.data_and_store_mut(&mut caller);
    let waited = if needs_call { guest.await_call().map_err(broker_gone) } else { Ok(()) };
    match waited.and_then(|()| handler(guest, Memory(bytes), &args)) {
        Ok(result) => results.fill(Val::I32(result)),
        Err(stop) => {
            guest.stop = Some(stop);
            return Err(wasmi::Error::new("stopped"));
        }
    }
    Ok(())
}

/// Returns the guest's head start. One that ended without its input still answers a call.
fn report(guest: &mut Guest, stop: Stop) -> io::Result<Duration> {
    guest.await_call()?;
    let ending = Ending { stop, memory_refused: guest.refusals > 0 };
    // Both frames in one write, since each write wakes the broker.
    let mut frames = Vec::new();
    wire::send(&mut frames, wire::OUTPUT, &[&guest.stdout])?;
    wire::send(&mut frames, wire::END, &[&ending.encode()])?;
    (&*guest.broker).write_all(&frames).map(|()| guest.head_start.unwrap_or_default())
}
