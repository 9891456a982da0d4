//! The functions that start-up code calls before `main`.

use super::Image;

const TABLES: [&str; 3] = [".preinit_array", ".init_array", ".ctors"];
/// A linker script that merges a table into another section marks its ends with these.
const ENDS: [(&str, &str); 4] = [
    ("__preinit_array_start", "__preinit_array_end"),
    ("__init_array_start", "__init_array_end"),
    ("__ctors_start__", "__ctors_end__"),
    ("__CTOR_LIST__", "__CTOR_END__"),
];
/// GCC's and clang's names for the constructors of C++ globals.
const PREFIX: &str = "_GLOBAL__sub_I_";

impl Image {
    /// The address of each constructor, in no order.
    pub fn constructors(&self) -> Vec<u32> {
        let sections =
            self.sections().filter(|(name, _)| TABLES.iter().any(|it| name.starts_with(it)));
        let address = |name| self.symbols_named(name).next().map(|it| u64::from(it.address));
        let marked = ENDS.iter().filter_map(|(start, end)| Some(address(start)?..address(end)?));
        let entry = |at: u64| {
            let section = self.section_at(u32::try_from(at).ok()?)?.1;
            (at..at + 4)
                .rev()
                .try_fold(0, |word, at| Some(word << 8 | u32::from(section.initial_byte(at)?)))
        };
        let tables = sections.map(|(_, section)| section.addresses.clone()).chain(marked);
        let listed = tables.flat_map(|table| table.step_by(4).map_while(entry));
        let named = self.functions().filter(|it| it.name.starts_with(PREFIX)).map(|it| it.address);
        let mut all: Vec<_> = listed
            .filter(|&it| it & 1 == 1 && it != u32::MAX)
            .map(|it| it - 1)
            .chain(named)
            .collect();
        all.sort_unstable();
        all.dedup();
        all
    }
}
