//! Joins a module's data segments. Go's linker cuts its data at each run of zeros, into tens of
//! thousands of pieces, and the interpreter pays for each when it loads and again in every call.

const HEADER: usize = 8;
const DATA: u8 = 11;
/// Only a module with this section may name a segment in its code.
const DATA_COUNT: u8 = 12;
/// The start of a segment for memory 0 whose address is an `i32.const`, and the end of that.
const AT_CONSTANT: &[u8] = &[0, 0x41];
const END: &[u8] = &[0x0b];
/// The interpreter refuses more.
const MOST_SEGMENTS: usize = 100_000;
/// A wider gap stays, so that a module grows by 7 MB at most.
const WIDEST_GAP: usize = 64;
/// The most bytes that a number has.
const PADDED: usize = 5;

struct Segment<'a> {
    address: usize,
    bytes: &'a [u8],
}

impl Segment<'_> {
    fn end(&self) -> usize {
        self.address + self.bytes.len()
    }
}

/// Afterwards the module gives an instance the same memory. One that has any other kind of segment,
/// or a fault, stays as it is for the interpreter to judge.
pub fn join(module: &mut Vec<u8>) {
    if let Some((start, tail)) = joined_tail(module) {
        // In place, since fresh pages for a copy would cost much of what is gained.
        module.truncate(start);
        module.reserve_exact(tail.len());
        module.extend_from_slice(&tail);
    }
}

/// Where the data section begins, and what is to stand there and after it.
fn joined_tail(module: &[u8]) -> Option<(usize, Vec<u8>)> {
    let mut rest = module.get(HEADER..)?;
    loop {
        let start = module.len() - rest.len();
        match (*rest.split_off_first()?, sized(&mut rest)?) {
            (DATA_COUNT, _) => return None,
            (DATA, section) => {
                let mut tail = Vec::with_capacity(2 * section.len());
                write(&read(section)?, &mut tail);
                tail.extend_from_slice(rest);
                return Some((start, tail));
            }
            _ => {}
        }
    }
}

/// By address. None may overlap another, or their order would matter.
fn read(mut section: &[u8]) -> Option<Vec<Segment<'_>>> {
    let count = number(&mut section).filter(|&count| count <= MOST_SEGMENTS)?;
    let mut segments = Vec::with_capacity(count);
    for _ in 0..count {
        section = section.strip_prefix(AT_CONSTANT)?;
        let address = address(&mut section)?;
        section = section.strip_prefix(END)?;
        segments.push(Segment { address, bytes: sized(&mut section)? });
    }
    segments.sort_by_key(|segment| segment.address);
    let are_apart = segments.is_sorted_by(|a, b| a.end() <= b.address);
    (are_apart && section.is_empty()).then_some(segments)
}

/// The gaps are filled with zeros, which a new memory has there anyway.
fn write(segments: &[Segment], out: &mut Vec<u8>) {
    let groups = segments.chunk_by(|a, b| b.address - a.end() <= WIDEST_GAP);
    out.extend([&[DATA], &padded(0)[..], &padded(groups.clone().count())].concat());
    let section = out.len() - PADDED;
    for group in groups {
        let (start, end) = (group[0].address, group[group.len() - 1].end());
        out.extend([AT_CONSTANT, &padded(start), END, &padded(end - start)].concat());
        let base = out.len();
        out.resize(base + end - start, 0);
        for Segment { address, bytes } in group {
            out[base + address - start..][..bytes.len()].copy_from_slice(bytes);
        }
    }
    let length = padded(out.len() - section);
    out[section - PADDED..section].copy_from_slice(&length);
}

/// Bytes behind their length.
fn sized<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = number(rest)?;
    rest.split_off(..length)
}

/// It is signed, by the highest bit of its last group.
fn address(rest: &mut &[u8]) -> Option<usize> {
    let is_negative = rest.iter().find(|&&byte| byte < 0x80)? & 0x40 != 0;
    number(rest).filter(|_| !is_negative)
}

/// LEB128, below 2³¹.
#[inline(always)]
fn number(rest: &mut &[u8]) -> Option<usize> {
    let length = rest.iter().take(PADDED).position(|&byte| byte < 0x80)? + 1;
    let groups = rest.split_off(..length)?;
    let value = groups.iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f));
    (value < 1 << 31).then_some(value)
}

/// LEB128 at its longest, which reads the same whether it is signed or not.
fn padded(number: usize) -> [u8; PADDED] {
    [0, 7, 14, 21, 28].map(|shift| (number >> shift) as u8 & 0x7f | u8::from(shift < 28) << 7)
}
