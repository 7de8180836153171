//! The one home of secret bytes.

use zeroize::Zeroizing;

/// Wipes itself when dropped. It has no `Debug`, `Display`, `Clone` or JSON form, so a search
/// for `.expose` finds every place where the bytes are used.
pub struct Secret(Zeroizing<Vec<u8>>);

impl Secret {
    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    pub fn expose_text(&self) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(&self.0)
    }
}

impl From<Vec<u8>> for Secret {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Zeroizing::new(bytes))
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

/// The time taken depends on the lengths alone.
impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        let pairs = self.0.iter().zip(other.0.iter());
        let difference = pairs.fold(0, |bits, (a, b)| std::hint::black_box(bits | (a ^ b)));
        self.0.len() == other.0.len() && difference == 0
    }
}
