//! Finds the numbers that a C expression such as `motor->gain[2]` names.

use crate::program::{CType, Scalar, TypeId, Types};

/// An array with more elements than this cannot be given a range as a whole.
const MOST_ELEMENTS: u64 = 4096;

/// One number inside a variable, or behind its pointers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// The offset of each pointer to follow: in the variable, then in what the last one points at.
    pub pointers: Vec<u64>,
    pub offset: u64,
    pub scalar: Scalar,
}

/// The number at `path` in a variable of this type, or each one of the array there.
pub fn numbers(types: &Types, c_type: TypeId, path: &str) -> Vec<Member> {
    let Some((pointers, start, whole)) = follow(types, c_type, path) else { return Vec::new() };
    let (size, mut element) = (types.size(whole), types.unqualified(whole));
    while let CType::Array { element: inner, .. } = types.0[element] {
        element = types.unqualified(inner);
    }
    let usable = |it: &Scalar| (1..=16).contains(&it.size) && size / it.size <= MOST_ELEMENTS;
    let Some(scalar) = types.scalar(element).filter(usable) else { return Vec::new() };
    let at = |n| Member {
        pointers: pointers.clone(),
        offset: start + n * scalar.size,
        scalar: scalar.clone(),
    };
    (0..size / scalar.size).map(at).collect()
}

fn follow(types: &Types, mut c_type: TypeId, mut path: &str) -> Option<(Vec<u64>, u64, TypeId)> {
    let (mut pointers, mut offset) = (Vec::new(), 0u64);
    while !path.is_empty() {
        let end = path.get(1..)?.find(['.', '[', '-']).map_or(path.len(), |at| at + 1);
        let (step, rest) = path.split_at(end);
        let index =
            step.strip_prefix('[').and_then(|step| step.strip_suffix(']')?.parse::<u32>().ok());
        let within = match (step.strip_prefix("->"), index, types.target(c_type)) {
            (Some(field), _, Some(target)) => {
                pointers.push(std::mem::take(&mut offset));
                types.member_named(target, &format!(".{field}"))?
            }
            (_, Some(index), Some(target)) => {
                pointers.push(std::mem::take(&mut offset));
                (target, types.size(target).checked_mul(index.into())?)
            }
            _ => types.member_named(c_type, step)?,
        };
        (c_type, offset, path) = (within.0, offset.checked_add(within.1)?, rest);
    }
    Some((pointers, offset, c_type))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::program::Field;

    #[test]
    fn a_path_leads_through_members_elements_and_pointers() {
        // struct node { short gains[3]; struct node *next; }
        let mut types = Types::default();
        let short = types.0.push(CType::Scalar(Scalar::untyped(2)));
        let gains = types.0.push(CType::Array { element: short, count: 3 });
        let next = types.0.push(CType::Pointer { size: 4, target: Some(TypeId::new(3)) });
        let field = |name: &str, offset, c_type| Field { name: name.into(), offset, c_type };
        let fields = vec![field("gains", 0, gains), field("next", 8, next)];
        let node = types.0.push(CType::Struct { size: 12, fields });
        let found = |path| -> Vec<_> {
            numbers(&types, node, path).into_iter().map(|it| (it.pointers, it.offset)).collect()
        };
        assert_eq!(found(".gains"), [(vec![], 0), (vec![], 2), (vec![], 4)]);
        assert_eq!(found(".next->next->gains[1]"), [(vec![8, 8], 2)]);
        assert_eq!(found(".next[2].gains[2]"), [(vec![8], 28)]);
        for nothing in ["", ".gains[3]", "->gains", ".next.gains", ".gains->x", ".next->", "é"] {
            assert_eq!(found(nothing), [], "{nothing}");
        }
    }
}
