//! Exact IEEE 754 arithmetic, for the few operations that a candidate path turns on.

use z3::ast::{Ast, BV, Bool, Float, RoundingMode};
use z3::{Context, Sort};

use super::translate::Translator;
use crate::formula::{Form, Term, Terms};
use crate::program::{FloatOp, Width};

fn sort(width: Width) -> Sort {
    if width == 32 { Sort::float32() } else { Sort::double() }
}

/// The float with these bits, or with `convert` (whether signed), the float nearest this integer.
fn float(bits: &BV, width: Width, convert: Option<bool>) -> Option<Float> {
    let (context, sort, mode) =
        (Context::thread_local(), sort(width), RoundingMode::round_nearest_ties_to_even());
    let (c, bits, to, mode) =
        (context.get_z3_context(), bits.get_z3_ast(), sort.get_z3_sort(), mode.get_z3_ast());
    // SAFETY: the z3 crate does not wrap these three. Their arguments belong to this thread's
    // context and outlive the call, and each returns a float term of that context.
    unsafe {
        let made = match convert {
            None => z3_sys::Z3_mk_fpa_to_fp_bv(c, bits, to),
            Some(true) => z3_sys::Z3_mk_fpa_to_fp_signed(c, mode, bits, to),
            Some(false) => z3_sys::Z3_mk_fpa_to_fp_unsigned(c, mode, bits, to),
        };
        Some(Float::wrap(&context, made?))
    }
}

/// What holds between an operation's operands and its result. A NaN's payload, and the result of
/// a conversion out of range, stay open.
pub fn exact(translator: &Translator, terms: &Terms, operation: Term) -> Option<Bool> {
    let (Form::Float(op), args) = terms.parts(operation) else { return None };
    let (width, result) = (terms.width(operation), translator.bits(operation));
    let arg = |n: usize| float(&translator.bits(args[n]), terms.width(args[n]), None);
    let mode = RoundingMode::round_nearest_ties_to_even();
    let value = match op {
        FloatOp::Add => arg(0)?.add_with_rounding_mode(arg(1)?, &mode),
        FloatOp::SoftAdd => {
            let [a, b] = [0, 1].map(|n| translator.bits(args[n]).extract(62, 52));
            let gap = a.bvult(&b).ite(&b.bvsub(&a), &a.bvsub(&b));
            let [least, most] = [FloatOp::INEXACT_GAPS.start(), FloatOp::INEXACT_GAPS.end()]
                .map(|&end| BV::from_u64(end as u64, 11));
            let sum = arg(0)?.add_with_rounding_mode(arg(1)?, &mode);
            let open = Bool::and(&[gap.bvuge(least), gap.bvule(most)]);
            return Some(Bool::or(&[open, float(&result, width, None)?.eq(sum)]));
        }
        FloatOp::Sub => arg(0)?.sub_with_rounding_mode(arg(1)?, &mode),
        FloatOp::Mul => arg(0)?.mul_with_rounding_mode(arg(1)?, &mode),
        FloatOp::Div => arg(0)?.div_with_rounding_mode(arg(1)?, &mode),
        FloatOp::Sqrt => arg(0)?.sqrt_with_rounding_mode(&mode),
        FloatOp::FusedMulAdd => arg(0)?.fma_with_rounding_mode(arg(1)?, arg(2)?, &mode),
        FloatOp::Convert => arg(0)?.to_fp_with_rounding_mode(&mode, &sort(width)),
        FloatOp::FromInt { signed } => float(&translator.bits(args[0]), width, Some(signed))?,
        FloatOp::ToInt { signed } => {
            let (value, mode) = (arg(0)?, RoundingMode::round_towards_zero());
            let single = terms.width(args[0]) == 32;
            let constant = |value: f64| {
                if single { Float::from_f32(value as f32) } else { Float::from_f64(value) }
            };
            let end = 2f64.powi(i32::from(width) - i32::from(signed));
            let fits = Bool::and(&[
                value.lt(constant(end)),
                value.gt(constant(if signed { -end } else { -1.0 })),
            ]);
            let whole = match signed {
                true => value.to_sbv_with_rounding_mode(&mode, width.into()),
                false => value.to_ubv_with_rounding_mode(&mode, width.into()),
            };
            return Some(fits.implies(result.eq(whole)));
        }
    };
    Some(float(&result, width, None)?.eq(value))
}
