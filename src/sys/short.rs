//! `memcpy` and `memcmp` for the static build, whose linker sends every call here by `--wrap`.
//! musl's own are slow on short strings, which costs a long listing a quarter of its time.

use std::ffi::c_int;

/// Beyond this, musl's `memcpy` is the faster.
const LONGEST: usize = 256;

/// # Safety
///
/// That of `memcpy`.
#[cfg(target_env = "musl")]
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_memcpy(to: *mut u8, from: *const u8, length: usize) -> *mut u8 {
    unsafe extern "C" {
        fn __real_memcpy(to: *mut u8, from: *const u8, length: usize) -> *mut u8;
    }
    // SAFETY: the caller's.
    unsafe { if copy_short(to, from, length) { to } else { __real_memcpy(to, from, length) } }
}

/// Returns whether it was short, and so is done.
///
/// # Safety
///
/// That of `memcpy`.
#[inline(always)]
unsafe fn copy_short(to: *mut u8, from: *const u8, length: usize) -> bool {
    // SAFETY: the caller's, and each type fits into its lengths.
    unsafe {
        match length {
            0 => {}
            1..4 => copy_by::<u8>(to, from, length),
            4..8 => copy_by::<u32>(to, from, length),
            8..16 => copy_by::<u64>(to, from, length),
            16..=LONGEST => copy_by::<u128>(to, from, length),
            _ => return false,
        }
    }
    true
}

/// The last piece overlaps the one before it, so that no odd bytes are left.
///
/// # Safety
///
/// That of `memcpy`, and the length must be at least that of a `T`.
#[inline(always)]
unsafe fn copy_by<T: Copy>(to: *mut u8, from: *const u8, length: usize) {
    // SAFETY: no piece begins after `last`, so each lies within both ranges.
    let copy = |at: usize| unsafe {
        to.add(at).cast::<T>().write_unaligned(from.add(at).cast::<T>().read_unaligned());
    };
    let (mut at, last) = (0, length - size_of::<T>());
    while at < last {
        copy(at);
        at += size_of::<T>();
    }
    copy(last);
}

/// # Safety
///
/// That of `memcmp`.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_memcmp(a: *const u8, b: *const u8, length: usize) -> c_int {
    if length == 0 {
        return 0;
    }
    // SAFETY: the caller vouches for both ranges, and so neither pointer is null.
    let (a, b) =
        unsafe { (std::slice::from_raw_parts(a, length), std::slice::from_raw_parts(b, length)) };
    let ((a_words, a_rest), (b_words, b_rest)) = (a.as_chunks(), b.as_chunks());
    for (&a, &b) in a_words.iter().zip(b_words) {
        let (a, b) = (u64::from_be_bytes(a), u64::from_be_bytes(b));
        if a != b {
            return a.cmp(&b) as c_int;
        }
    }
    let differing = a_rest.iter().zip(b_rest).find(|(a, b)| **a != **b);
    differing.map_or(0, |(&a, &b)| c_int::from(a) - c_int::from(b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_of_each_length_and_alignment_touches_only_its_own_bytes() {
        let source = Vec::from_iter((0..300).map(|at| (at % 251 + 1) as u8));
        for (start, length) in (0..17).flat_map(|start| (0..280).map(move |n| (start, n))) {
            let (mut copied, mut expected) = ([0; 320], [0; 320]);
            let (to, from) = (&mut copied[start..][..length], &source[3..][..length]);
            // SAFETY: both have that length.
            let is_done = unsafe { copy_short(to.as_mut_ptr(), from.as_ptr(), length) };
            assert_eq!(is_done, length <= LONGEST);
            if is_done {
                expected[start..][..length].copy_from_slice(from);
            }
            assert_eq!(copied, expected);
        }
    }

    #[test]
    fn the_first_byte_that_differs_decides_a_comparison() {
        for (length, at) in (0..40).flat_map(|length| (0..41).map(move |at| (length, at))) {
            let (mut high, mut low) = ([7u8; 42], [7u8; 42]);
            (high[at], low[at + 1]) = (0x80, 0xff);
            for (a, b) in [(high, low), (low, high)] {
                // SAFETY: both are longer than that.
                let order = unsafe { __wrap_memcmp(a.as_ptr(), b.as_ptr(), length) };
                assert_eq!(order.cmp(&0), a[..length].cmp(&b[..length]));
            }
        }
    }
}
