//! The allocator. It wipes whatever is freed, and so also the copies that other crates make.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering};

use super::memory::wipe;
use super::pool;

/// From this size on a block is a mapping of its own, which grows without leaving a copy.
const LARGE: usize = 2 << 20;
const SMALLEST_PAGE: usize = 4096;

#[global_allocator]
static HEAP: Heap = Heap;
static IS_WORKER: AtomicBool = AtomicBool::new(false);

struct Heap;

/// The worker never holds a secret, and needs a guest's whole memory anew for each call. So it
/// wipes nothing, and keeps large blocks too.
pub fn suit_worker() {
    IS_WORKER.store(true, Ordering::Relaxed);
}

fn is_large(layout: Layout) -> bool {
    layout.size() >= LARGE && layout.align() <= SMALLEST_PAGE
}

fn is_mapping(block: *mut u8, layout: Layout) -> bool {
    is_large(layout) && !pool::owns(block)
}

fn mapped(address: *mut libc::c_void) -> *mut u8 {
    if address == libc::MAP_FAILED { null_mut() } else { address.cast() }
}

// SAFETY: a block's address and layout tell whether it is the pool's, a mapping or the system's,
// and callers give the same layout back. A mapping is zeroed, and aligned to a page.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let is_kept = !is_large(layout) || IS_WORKER.load(Ordering::Relaxed);
        if is_kept && let Some(block) = pool::take(layout) {
            return block;
        }
        if !is_large(layout) {
            // SAFETY: the layout is the caller's.
            return unsafe { System.alloc(layout) };
        }
        let (access, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: the kernel chooses the address, and the advice is about the new mapping alone.
        unsafe {
            let block = libc::mmap(null_mut(), layout.size(), access, kind, -1, 0);
            // Page faults would be a fifth of a key derivation. A failure only costs time.
            libc::madvise(block, layout.size(), libc::MADV_HUGEPAGE);
            mapped(block)
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the layout is the caller's, and the zeros fill the new block.
        unsafe {
            let block = self.alloc(layout);
            if !block.is_null() && !is_mapping(block, layout) {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller owns this block of this layout, and is done with it.
        unsafe {
            if !IS_WORKER.load(Ordering::Relaxed) {
                wipe(block, layout.size());
            }
            match is_mapping(block, layout) {
                true => drop(libc::munmap(block.cast(), layout.size())),
                false if pool::owns(block) => pool::give_back(block, layout.size()),
                false => System.dealloc(block, layout),
            }
        }
    }

    /// The system's own would free the old block unwiped.
    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller owns `old`, and vouches that `size` makes a valid layout. The copy is
        // between two blocks, and fits the smaller.
        unsafe {
            if is_mapping(old, layout) && size >= layout.size() {
                return mapped(libc::mremap(old.cast(), layout.size(), size, libc::MREMAP_MAYMOVE));
            }
            if pool::owns(old) && pool::has_room(layout.size(), size) {
                return old;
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

    #[test]
    fn no_two_blocks_overlap_also_when_the_pool_runs_out() {
        let block = |number: usize| vec![number as u8; 1 + number * 7919 % 40_000];
        let mut blocks = Vec::from_iter((0..5000).map(block));
        (0..5000).step_by(3).for_each(|number| blocks[number].clear());
        blocks.iter_mut().for_each(Vec::shrink_to_fit);
        (0..5000).step_by(3).for_each(|number| blocks[number] = block(number));
        assert!(blocks.iter().enumerate().all(|(number, bytes)| *bytes == block(number)));
    }
}
