//! The allocator. It wipes whatever is freed, and so also the copies that other crates make.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering};

use super::memory::wipe;

/// From this size on a block is a mapping of its own, which grows without leaving a copy.
const LARGE: usize = 2 << 20;
const SMALLEST_PAGE: usize = 4096;

#[global_allocator]
static HEAP: Heap = Heap;
static WIPES: AtomicBool = AtomicBool::new(true);

struct Heap;

/// For the worker, which never holds a secret, and frees a guest's whole memory after each call.
pub fn stop_wiping() {
    WIPES.store(false, Ordering::Relaxed);
}

fn is_large(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() <= SMALLEST_PAGE
}

fn mapped(address: *mut libc::c_void) -> *mut u8 {
    if address == libc::MAP_FAILED { null_mut() } else { address.cast() }
}

// SAFETY: the layout alone decides whether a block is the system's or a mapping, and callers give
// the same layout back. A mapping is zeroed, and aligned to a page.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (access, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: the layout is the caller's, and the advice is about the new mapping alone.
        unsafe {
            if !is_large(layout) {
                return System.alloc(layout);
            }
            let block = libc::mmap(null_mut(), layout.size(), access, kind, -1, 0);
            // Page faults would be a fifth of a key derivation. A failure only costs time.
            libc::madvise(block, layout.size(), libc::MADV_HUGEPAGE);
            mapped(block)
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the layout is the caller's.
        unsafe { if is_large(layout) { self.alloc(layout) } else { System.alloc_zeroed(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller owns this block of this layout, and is done with it.
        unsafe {
            if WIPES.load(Ordering::Relaxed) {
                wipe(block, layout.size());
            }
            match is_large(layout) {
                true => drop(libc::munmap(block.cast(), layout.size())),
                false => System.dealloc(block, layout),
            }
        }
    }

    /// The system's own would free the old block unwiped.
    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller owns `old`, and vouches that `size` makes a valid layout. The copy is
        // between two blocks, and fits the smaller.
        unsafe {
            if is_large(layout) && size >= layout.size() {
                return mapped(libc::mremap(old.cast(), layout.size(), size, libc::MREMAP_MAYMOVE));
            }
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from_nonoverlapping(old, size.min(layout.size()));
                self.dealloc(old, layout);
            }
            new
        }
    }
}

#[cfg(test)]
mod tests {
    use super::LARGE;

    #[test]
    fn bytes_survive_every_move_between_small_and_large_blocks() {
        let pattern = |length: usize| (0..length).map(|at| (at % 251) as u8);
        let mut bytes = Vec::new();
        for length in [1, 100, LARGE - 1, LARGE, 3 * LARGE + 1, LARGE + 1, 5000, 1] {
            bytes.reserve_exact(length.saturating_sub(bytes.len()));
            bytes.extend(pattern(length).skip(bytes.len()));
            bytes.truncate(length);
            bytes.shrink_to_fit();
            assert!(bytes.iter().copied().eq(pattern(length)));
            assert!(vec![0u8; length].iter().all(|&byte| byte == 0));
        }
    }
}
