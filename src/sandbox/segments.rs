//! Joins a module's data segments. Go's linker cuts its data at each run of zeros, into tens of
//! thousands of pieces, and the interpreter pays for each when it loads and again in every call.

const HEADER: usize = 8;
const DATA: u8 = 11;
/// Only a module with this section may name a segment in its code.
const DATA_COUNT: u8 = 12;
/// The start of a segment for memory 0 whose address is an `i32.const`, and the end of that.
const AT_CONSTANT: &[u8] = &[0, 0x41];
const END: &[u8] = &[0x0b];
/// A wider gap stays, so that the data grows to about twelve times its size at most.
const WIDEST_GAP: usize = 64;

struct Segment<'a> {
    address: usize,
    bytes: &'a [u8],
}

impl Segment<'_> {
    fn end(&self) -> usize {
        self.address + self.bytes.len()
    }
}

/// A module that gives an instance the same memory. `None` for one that has any other kind of
/// segment, or a fault: that is for the interpreter to judge as it is.
pub fn join(module: &[u8]) -> Option<Vec<u8>> {
    let mut rest = module.get(HEADER..)?;
    loop {
        let before = &module[..module.len() - rest.len()];
        match (*rest.split_off_first()?, sized(&mut rest)?) {
            (DATA_COUNT, _) => return None,
            (DATA, section) => {
                let section = write(&read(section)?);
                return Some([before, &[DATA], &padded(section.len()), &section, rest].concat());
            }
            _ => {}
        }
    }
}

/// By address. None may overlap another, or their order would matter.
fn read(mut section: &[u8]) -> Option<Vec<Segment<'_>>> {
    let mut segments = Vec::new();
    for _ in 0..number(&mut section)? {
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
fn write(segments: &[Segment]) -> Vec<u8> {
    let groups = segments.chunk_by(|a, b| b.address - a.end() <= WIDEST_GAP);
    let mut section = padded(groups.clone().count()).to_vec();
    for group in groups {
        let (start, end) = (group[0].address, group[group.len() - 1].end());
        section.extend([AT_CONSTANT, &padded(start), END, &padded(end - start)].concat());
        let base = section.len();
        section.resize(base + end - start, 0);
        for Segment { address, bytes } in group {
            section[base + address - start..][..bytes.len()].copy_from_slice(bytes);
        }
    }
    section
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
fn number(rest: &mut &[u8]) -> Option<usize> {
    let length = rest.iter().take(5).position(|&byte| byte < 0x80)? + 1;
    let groups = rest.split_off(..length)?;
    let value = groups.iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f));
    (value < 1 << 31).then_some(value)
}

/// LEB128 in five bytes, which reads the same whether it is signed or not.
fn padded(number: usize) -> [u8; 5] {
    [0, 7, 14, 21, 28].map(|shift| (number >> shift) as u8 & 0x7f | u8::from(shift < 28) << 7)
}
