//! Keeping secrets away from debuggers, core files, swap and dead stack frames.

use std::io;
use std::mem::MaybeUninit;

use super::check;
use super::process::{self, Resource};

/// Deeper than the work under [`scrubbed`] goes with a secret.
const SCRUB_DEPTH: usize = 128 << 10;

/// 32 bytes in a page of their own, which is kept out of swap if the kernel agrees.
pub struct Pinned(Box<Page>);

#[repr(align(4096))]
struct Page([u8; 32]);

impl Pinned {
    pub fn zeroed() -> Self {
        let pinned = Self(Box::new(Page([0; 32])));
        // A refusal is reported through `protections`.
        let _ = pinned.lock();
        pinned
    }

    pub fn bytes(&self) -> &[u8; 32] {
        &self.0.0
    }

    pub fn bytes_mut(&mut self) -> &mut [u8; 32] {
        &mut self.0.0
    }

    /// It is never unlocked: where pages are larger than 4 KiB, another key may share this one.
    fn lock(&self) -> io::Result<()> {
        // SAFETY: the range is this value's own, and locking does not change it.
        check(unsafe { libc::mlock((&raw const *self.0).cast(), size_of::<Page>()) }).map(drop)
    }
}

/// From here on the user's other processes cannot read this one, and a crash writes no core.
/// A refusal is reported through [`protections`].
pub fn shield() {
    let _ = (forbid_tracing(), forbid_cores());
}

/// Applies each protection, and returns it with what the kernel said.
pub fn protections() -> [(&'static str, io::Result<()>); 3] {
    [
        ("hide its memory from other processes", forbid_tracing()),
        ("turn off core files", forbid_cores()),
        ("keep the key out of swap", Pinned::zeroed().lock()),
    ]
}

fn forbid_tracing() -> io::Result<()> {
    process::set_option(libc::PR_SET_DUMPABLE, 0)
}

/// The hard limit stays, so that a command that we start can have its cores back.
fn forbid_cores() -> io::Result<()> {
    process::limit(Resource::Core, |_, hard| (0, hard))
}

/// Runs `work`, and wipes the stack frames that it leaves behind.
pub fn scrubbed<T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn below<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    #[inline(never)]
    fn scrub() {
        let mut frames = MaybeUninit::<[u8; SCRUB_DEPTH]>::uninit();
        // SAFETY: the pointer and the length describe `frames`.
        unsafe { wipe(frames.as_mut_ptr().cast(), SCRUB_DEPTH) }
    }
    let outcome = below(work);
    scrub();
    outcome
}

/// Writes zeros, even though nothing will read them.
///
/// # Safety
///
/// The range must be valid for writes.
pub(super) unsafe fn wipe(start: *mut u8, length: usize) {
    // SAFETY: the range is the caller's. The assembly is empty, but the compiler must assume that
    // it reads the range, and so cannot drop the writes.
    unsafe {
        start.write_bytes(0, length);
        std::arch::asm!("/* {0} */", in(reg) start, options(nostack, preserves_flags, readonly));
    }
}
