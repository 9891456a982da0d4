//! Types, with `volatile` kept wherever it stands.
//!
//! A type that cannot be read in full is [`CType::Unknown`], for the missing part may be volatile.
//! A type is added only after its parts, so none contains itself.

use gimli::{Operation, Reader as _};
use rustc_hash::FxHashMap;

use super::{Die, Dwarf, Entry, Value, is_set, number};
use crate::program::{CType, Field, Scalar, TypeId, Types};

/// Types inside types, typedefs included.
const MOST_DEPTH: usize = 96;
/// Members in one type, with those of its members. It keeps every walk over a type short.
const MOST_MEMBERS: u64 = 1 << 16;
/// Pointers' targets are read until there are this many types.
const MOST_TYPES: usize = 1 << 14;
/// Nothing in a 32-bit address space is larger.
const MOST_BYTES: u64 = 1 << 32;
/// How the names start of the library types whose contents others may change: Rust's cells, on
/// which its atomics are built too, and the atomics of C++ and of C.
const SHARED_TYPES: [&str; 6] =
    ["UnsafeCell<", "VolatileCell<", "atomic<", "atomic_", "__atomic_", "__cxx_atomic"];

/// Reads the types that are asked for into one table.
pub struct TypeReader<'a> {
    dwarf: &'a Dwarf,
    types: Types,
    /// For each type, how deep it nests and how many members it has in all.
    weights: Vec<(usize, u64)>,
    known: FxHashMap<Die, TypeId>,
    /// Pointers whose target is read later.
    pointers: Vec<(TypeId, Die)>,
    unknown: TypeId,
}

impl<'a> TypeReader<'a> {
    /// Starts with no type but the unknown one.
    pub fn new(dwarf: &'a Dwarf) -> Self {
        let mut types = Types::default();
        let (unknown, weights) = (types.0.push(CType::Unknown), vec![(0, 1)]);
        Self { dwarf, types, weights, known: FxHashMap::default(), pointers: Vec::new(), unknown }
    }

    /// The types so far. Pointers have no targets yet.
    pub fn types(&self) -> &Types {
        &self.types
    }

    /// The type of a variable, a parameter or a function's result; `None` if it has none.
    pub fn type_of(&mut self, die: Die) -> Option<TypeId> {
        let (unit, value) = self.dwarf.inherited(die, gimli::DW_AT_type)?;
        Some(self.dwarf.follow(unit, value).map_or(self.unknown, |die| self.read(die, 0)))
    }

    /// Reads what the pointers point to, nearest first.
    pub fn finish(mut self) -> Types {
        let mut next = 0;
        while let Some(&(pointer, die)) = self.pointers.get(next) {
            let found = match self.known.get(&die) {
                Some(&known) => known,
                None if self.types.0.len() < MOST_TYPES => self.read(die, 0),
                None => self.unknown,
            };
            let is_nothing = matches!(
                self.types.0[self.types.unqualified(found)],
                CType::Struct { size: 0, .. }
            );
            let found = match self.types.0[found] {
                CType::Volatile(_) if is_nothing => Some(self.unknown),
                _ => Some(found).filter(|_| !is_nothing),
            };
            if let CType::Pointer { target, .. } = &mut self.types.0[pointer] {
                *target = found;
            }
            next += 1;
        }
        self.types
    }

    fn read(&mut self, die: Die, depth: usize) -> TypeId {
        if let Some(&known) = self.known.get(&die) {
            return known;
        } else if depth > MOST_DEPTH {
            return self.unknown;
        }
        self.known.insert(die, self.unknown);
        let id = self.read_new(die, depth).unwrap_or(self.unknown);
        self.known.insert(die, id);
        id
    }

    fn add(&mut self, c_type: CType) -> Option<TypeId> {
        let parts = match &c_type {
            CType::Array { element: part, .. } | CType::Volatile(part) => vec![*part],
            CType::Struct { fields, .. } => fields.iter().map(|field| field.c_type).collect(),
            _ => Vec::new(),
        };
        let weights = parts.iter().map(|part| self.weights[part.index()]);
        let weight = weights.fold((0, 1), |all, part| (all.0.max(part.0 + 1), all.1 + part.1));
        if parts.contains(&self.unknown) || weight.0 > MOST_DEPTH || weight.1 > MOST_MEMBERS {
            return None;
        }
        self.weights.push(weight);
        let id = self.types.0.push(c_type);
        (self.types.size(id) <= MOST_BYTES).then_some(id)
    }

    fn scalar(&mut self, name: String, size: u64, signed: bool, float: bool) -> Option<TypeId> {
        (size <= 16).then(|| self.add(CType::Scalar(Scalar { name, size, signed, float })))?
    }

    /// What stands for `void`, a function or Rust's `()`.
    fn nothing(&mut self) -> Option<TypeId> {
        self.add(CType::Struct { size: 0, fields: Vec::new() })
    }

    /// The type that an entry refers to.
    fn base(&mut self, die: Die, entry: &Entry, depth: usize) -> Option<TypeId> {
        match entry.attr_value(gimli::DW_AT_type) {
            Some(value) => Some(self.read(self.dwarf.follow(die.unit, value)?, depth + 1)),
            None => self.nothing(),
        }
    }

    fn read_new(&mut self, die: Die, depth: usize) -> Option<TypeId> {
        let entry = self.dwarf.entry(die)?;
        let size = number(&entry, gimli::DW_AT_byte_size);
        let name = entry.attr_value(gimli::DW_AT_name);
        let name = name.and_then(|name| self.dwarf.text(die.unit, name)).unwrap_or_default();
        let is_shared = SHARED_TYPES.iter().any(|start| name.starts_with(start));
        let id = match entry.tag() {
            gimli::DW_TAG_base_type => self.base_type(&entry, name, size?),
            gimli::DW_TAG_enumeration_type if !entry.has_attr(gimli::DW_AT_type) => {
                let mut values = self.dwarf.children(die)?.into_iter();
                let signed = values.any(|(_, value)| {
                    matches!(value.attr_value(gimli::DW_AT_const_value), Some(Value::Sdata(..0)))
                });
                let name = format!("{}int{}_t", if signed { "" } else { "u" }, size?.min(16) * 8);
                self.scalar(name, size?, signed, false)
            }
            gimli::DW_TAG_typedef
            | gimli::DW_TAG_const_type
            | gimli::DW_TAG_restrict_type
            | gimli::DW_TAG_enumeration_type => self.base(die, &entry, depth),
            gimli::DW_TAG_volatile_type | gimli::DW_TAG_atomic_type => {
                let inner = self.base(die, &entry, depth)?;
                self.add(CType::Volatile(inner))
            }
            gimli::DW_TAG_pointer_type
            | gimli::DW_TAG_reference_type
            | gimli::DW_TAG_rvalue_reference_type => {
                let target = match entry.attr_value(gimli::DW_AT_type) {
                    Some(value) => Some(self.dwarf.follow(die.unit, value)?),
                    None => None,
                };
                let id = self.add(CType::Pointer { size: 4, target: None })?;
                self.pointers.extend(target.map(|target| (id, target)));
                Some(id)
            }
            gimli::DW_TAG_ptr_to_member_type => {
                let member = self.dwarf.follow(die.unit, entry.attr_value(gimli::DW_AT_type)?)?;
                let is_method = self.dwarf.entry(member)?.tag() == gimli::DW_TAG_subroutine_type;
                self.add(CType::Struct { size: if is_method { 8 } else { 4 }, fields: Vec::new() })
            }
            gimli::DW_TAG_subroutine_type => self.nothing(),
            gimli::DW_TAG_array_type => self.array(die, &entry, depth),
            gimli::DW_TAG_structure_type | gimli::DW_TAG_class_type | gimli::DW_TAG_union_type => {
                let (size, mut fields) = (size?, Vec::new());
                self.members(die, size, depth, &mut fields)?;
                // Volatile bit-fields go last, so that they hide no member's name.
                fields.sort_by_key(|field| {
                    field.name.is_empty()
                        && matches!(self.types.0[field.c_type], CType::Volatile(_))
                });
                self.add(CType::Struct { size, fields })
            }
            _ => None,
        }?;
        if is_shared { self.add(CType::Volatile(id)) } else { Some(id) }
    }

    fn base_type(&mut self, entry: &Entry, name: String, size: u64) -> Option<TypeId> {
        let Value::Encoding(encoding) = entry.attr_value(gimli::DW_AT_encoding)? else {
            return None;
        };
        match encoding {
            _ if size == 0 => self.nothing(),
            gimli::DW_ATE_complex_float => {
                let element = self.add(CType::Scalar(Scalar::float(size / 2)))?;
                self.add(CType::Array { element, count: 2 })
            }
            gimli::DW_ATE_float => self.scalar(name, size, true, true),
            gimli::DW_ATE_signed | gimli::DW_ATE_signed_char | gimli::DW_ATE_signed_fixed => {
                self.scalar(name, size, true, false)
            }
            _ => self.scalar(name, size, false, false),
        }
    }

    fn array(&mut self, die: Die, entry: &Entry, depth: usize) -> Option<TypeId> {
        let mut element = self.base(die, entry, depth)?;
        for (_, range) in self.dwarf.children(die)?.iter().rev() {
            // An array of no elements has the last index -1.
            let last = number(range, gimli::DW_AT_upper_bound).filter(|&it| it < u32::MAX.into());
            let count = number(range, gimli::DW_AT_count).or(last.map(|last| last + 1));
            element = self.add(CType::Array { element, count: count.unwrap_or(0) })?;
        }
        Some(element)
    }

    /// Adds the members of a struct, of its base classes, and of each variant of a Rust enum.
    fn members(
        &mut self,
        die: Die,
        size: u64,
        depth: usize,
        fields: &mut Vec<Field>,
    ) -> Option<()> {
        for (die, entry) in self.dwarf.children(die).filter(|_| depth <= MOST_DEPTH)? {
            match entry.tag() {
                gimli::DW_TAG_variant_part | gimli::DW_TAG_variant => {
                    self.members(die, size, depth + 1, fields)?;
                    continue;
                }
                gimli::DW_TAG_member if !is_set(&entry, gimli::DW_AT_declaration) => {}
                gimli::DW_TAG_inheritance => {}
                _ => continue,
            }
            let c_type = self.base(die, &entry, depth).filter(|&id| id != self.unknown)?;
            let (offset, length) = (self.offset(die, &entry), self.types.size(c_type));
            let first_bit = number(&entry, gimli::DW_AT_data_bit_offset);
            // Bit-fields and virtual bases are no fields, but their bytes may be volatile.
            let bytes = match (number(&entry, gimli::DW_AT_bit_size), first_bit, offset) {
                (None, None, Some(offset)) => {
                    let name = self.dwarf.name(die).unwrap_or_default();
                    fields.push(Field { name, offset, c_type });
                    continue;
                }
                (Some(bits), Some(first), _) => first / 8..first.checked_add(bits)?.div_ceil(8),
                // A packed bit-field may run over the end of its unit.
                (Some(_), None, Some(offset)) => {
                    let over = entry.attr_value(gimli::DW_AT_bit_offset);
                    let over =
                        over.and_then(|bits| bits.sdata_value()).is_some_and(|bits| bits < 0);
                    offset..offset + length + u64::from(over) * length
                }
                _ => 0..size,
            };
            if self.types.meets_volatile(c_type, 0..length) {
                let element = self.scalar("unsigned char".into(), 1, false, false)?;
                let count = bytes.end.min(size).checked_sub(bytes.start)?;
                let array = self.add(CType::Array { element, count })?;
                let c_type = self.add(CType::Volatile(array))?;
                fields.push(Field { name: String::new(), offset: bytes.start, c_type });
            }
        }
        Some(())
    }

    /// Where a member starts, if that is fixed. DWARF 2 gives it as an expression.
    fn offset(&self, die: Die, entry: &Entry) -> Option<u64> {
        let Some(location) = entry.attr(gimli::DW_AT_data_member_location) else { return Some(0) };
        let computed = || {
            let mut expression = location.exprloc_value()?.0;
            match Operation::parse(&mut expression, self.dwarf.unit(die.unit)?.encoding()).ok()? {
                Operation::PlusConstant { value } if expression.is_empty() => Some(value),
                _ => None,
            }
        };
        location.udata_value().or_else(computed).filter(|&offset| offset <= MOST_BYTES)
    }
}
