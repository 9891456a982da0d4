//! Images for tests, from listings.

use crate::elf::Image;

/// Where a listing starts.
pub const BASE: u32 = 0x1000;

/// Each line is `NAME:` or `OFFSET HALFWORDS TEXT`. A name is a function's unless it starts with a
/// dot. The halfwords are data if the text has a directive.
pub fn image(listing: &str) -> Image {
    let (mut bytes, mut names, mut data) = (Vec::new(), Vec::new(), Vec::<(u32, u32)>::new());
    for line in listing.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let offset = bytes.len() as u32;
        let [stated, hex, ref text @ ..] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            names.push((line.trim_end_matches(':'), offset));
            continue;
        };
        assert_eq!(u32::from_str_radix(stated, 16), Ok(offset), "{line}");
        for start in (0..hex.len()).step_by(4) {
            bytes.extend(u16::from_str_radix(&hex[start..start + 4], 16).unwrap().to_le_bytes());
        }
        if text.iter().any(|word| matches!(*word, ".word" | ".short" | ".byte")) {
            let start = data.pop_if(|last| last.1 == offset).map_or(offset, |last| last.0);
            data.push((start, bytes.len() as u32));
        }
    }
    let image = Image::of_code(BASE, &bytes, &names);
    data.into_iter().fold(image, |image, (start, end)| image.with_data(BASE + start..BASE + end))
}
