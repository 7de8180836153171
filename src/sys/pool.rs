//! Freed blocks, kept by size for their next use. musl's allocator gives memory back to the kernel
//! so eagerly that page faults would be a third of a guest's call.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::sync::{Mutex, PoisonError};

/// The most that is ever kept. Once it is all handed out, the system's allocator takes over. All
/// of it counts against a limit on data, used or not.
const SIZE: usize = 48 << 20;
const ALIGNMENT: usize = 16;
/// Up to here each multiple of the alignment is a class of sizes, and then each power of two.
const FINE: usize = 1024;
/// Only a process that needs more than this gets huge pages, so an idle daemon stays small.
const HUGE_PAGE: usize = 2 << 20;

#[repr(align(4096))]
struct Arena(#[allow(dead_code, reason = "it is used through pointers")] [u8; SIZE]);

static mut ARENA: MaybeUninit<Arena> = MaybeUninit::uninit();
static STATE: Mutex<State> = Mutex::new(State { used: 0, free: [NONE; 128] });

struct State {
    /// Nothing from this offset on has been handed out yet.
    used: usize,
    /// For each class, the offset of a free block. That block begins with the offset of the next.
    free: [usize; 128],
}

const NONE: usize = usize::MAX;

/// The class of a size, and the size of its blocks.
#[inline(always)]
fn class(size: usize) -> (usize, usize) {
    match size {
        ..=FINE => (size.div_ceil(ALIGNMENT), size.div_ceil(ALIGNMENT) * ALIGNMENT),
        _ => (FINE / ALIGNMENT + (size - 1).ilog2() as usize, size.next_power_of_two()),
    }
}

fn at(offset: usize) -> *mut u8 {
    (&raw mut ARENA).cast::<u8>().wrapping_add(offset)
}

pub fn take(layout: Layout) -> Option<*mut u8> {
    if layout.size() == 0 || layout.align() > ALIGNMENT {
        return None;
    }
    let (class, size) = class(layout.size());
    let mut state = STATE.lock().unwrap_or_else(PoisonError::into_inner);
    let (free, fresh) = (state.free[class], state.used);
    if free != NONE {
        // SAFETY: `give_back` wrote an offset there, and nobody has had the block since.
        state.free[class] = unsafe { at(free).cast::<usize>().read() };
        return Some(at(free));
    }
    state.used = fresh.checked_add(size).filter(|&end| end <= SIZE)?;
    if (fresh..state.used).contains(&HUGE_PAGE) {
        // SAFETY: the range lies in the arena, and the advice changes no byte of it.
        unsafe { libc::madvise(at(HUGE_PAGE).cast(), SIZE - HUGE_PAGE, libc::MADV_HUGEPAGE) };
    }
    Some(at(fresh))
}

/// Whether a block can grow in place. It never shrinks so, since its end would go unwiped.
pub fn has_room(old_size: usize, size: usize) -> bool {
    (old_size..=class(old_size).1).contains(&size)
}

pub fn owns(block: *mut u8) -> bool {
    (at(0)..at(SIZE)).contains(&block)
}

/// # Safety
///
/// The block must be from [`take`] with this size, and no longer in use.
pub unsafe fn give_back(block: *mut u8, size: usize) {
    let mut state = STATE.lock().unwrap_or_else(PoisonError::into_inner);
    let offset = block.addr() - at(0).addr();
    let next = std::mem::replace(&mut state.free[class(size).0], offset);
    // SAFETY: the whole block is ours again, and is large and aligned enough for an offset.
    unsafe { at(offset).cast::<usize>().write(next) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_blocks_of_a_class_have_one_size_that_fits() {
        let mut sizes = [None; 128];
        for wanted in (1..70_000).chain([SIZE, isize::MAX as usize]) {
            let (class, size) = class(wanted);
            assert!(size >= wanted && size.is_multiple_of(ALIGNMENT));
            assert_eq!(*sizes[class].get_or_insert(size), size);
        }
    }
}
