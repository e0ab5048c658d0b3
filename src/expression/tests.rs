//! Formulas against their meaning on paper. `PROPTEST_CASES` asks for a longer run of the random tests.

use std::f64::consts::PI;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::parser::{MAX_DEPTH, MAX_LENGTH};
use super::*;

const TIME: f64 = 0.25;

fn parse(text: &str) -> Result<Expr, SyntaxError> {
    Scope::default().parse(text)
}

/// The values at (x, 2, 3) for each of `xs`.
fn along_x(expr: &Expr, xs: &[f64]) -> Vec<f64> {
    let [y, z] = [2.0, 3.0].map(|value| vec![value; xs.len()]);
    let points = Points::new([xs, &y, &z], TIME);
    let mut values = vec![0.0; xs.len()];
    Program::compile(std::slice::from_ref(expr)).evaluate(&points, &mut values).unwrap();
    values
}

fn at(expr: &Expr, x: f64) -> f64 {
    along_x(expr, &[x])[0]
}

fn define(definitions: &[(impl AsRef<str>, impl AsRef<str>)]) -> Result<Scope, DefinitionError> {
    let formulas = definitions.iter().map(|(name, text)| (name.as_ref(), Definition::Formula(text.as_ref())));
    Scope::new(&formulas.collect::<Vec<_>>())
}

#[test]
fn formulas_mean_what_they_do_on_paper() {
    for (text, expected) in [
        ("-x^2", -4.0),
        ("x^3^x", 512.0),
        ("x**-1", 0.5),
        ("x^-x^2", 0.0625),
        ("1/x/4", 0.125),
        ("1 - x - 3", -4.0),
        ("3 * -x", -6.0),
        ("(-x)^3", -8.0),
        ("x^2.5", 32.0_f64.sqrt()),
        ("x + y*z + t", 8.25),
        (".5e1 + 1_000. + x", 1007.0),
        ("−x × 3 · 1e−1 ÷ π", -0.6 / PI),
        ("1 < x < 3", 1.0),
        ("3 > x > 1", 1.0),
        ("0 < x < 1.5", 0.0),
        ("x ≤ 2 && x >= 2 && x != 3", 1.0),
        ("x == 2 || x < 0 && x > 5", 1.0),
        ("!(x - 2) + !x", 1.0),
        ("if(x < 0, log(-x), 7)", 7.0),
        ("x < 0 && log(-x) < 1", 0.0),
        ("min(5, x, 3) + max(x, -1)", 4.0),
        ("atan2(x, -x)", 0.75 * PI),
        ("sign(-x) + sign(x - 2) + floor(-x/3)", -2.0),
        ("log10(50*x)", 2.0),
        ("erf(x/2)", 0.842_700_792_949_714_9),
        ("erfc(x)", 0.004_677_734_981_047_266),
    ] {
        // With a number for x the parser folds the formula; with the variable a program evaluates it.
        for text in [text.to_owned(), text.replace("max", "MAX").replace('x', "(2)").replace("MAX", "max")] {
            let value = at(&parse(&text).unwrap(), 2.0);
            assert!((value - expected).abs() <= 1e-15 * expected.abs(), "{text} gives {value}");
        }
    }
}

#[test]
fn an_undefined_value_cannot_hide() {
    for text in ["max(log(-x), 0)", "min(0, log(-x))", "log(-x) < 1", "if(log(-x), 1, 2)", "sign(sqrt(-x))", "nx"] {
        assert!(at(&parse(text).unwrap(), 2.0).is_nan(), "{text}");
    }
}

#[test]
fn mistakes_are_named_and_located() {
    for (text, marked, advice) in [
        ("", "", "is empty"),
        ("1 +", "+", "ends too soon"),
        ("2*sin(x", "(", "never closed"),
        ("x)", ")", "has no `(`"),
        ("2x", "x", "written with `*`"),
        ("1 m/s", "m", "without units"),
        ("0,5*x", ",", "write `0.5`"),
        ("max(0,5, x)", ",", "decimal comma"),
        ("sin(1, 2)", "sin", "1 argument, not 2"),
        ("Sin(x)", "Sin", "did you mean `sin`"),
        ("ln(x)", "ln", "`log`"),
        ("e^x", "e", "exp(...)"),
        ("x(1 - x)", "x", "`x*(...)`"),
        ("x²", "²", "`x^2`"),
        ("x = 1", "=", "`==`"),
        ("x > 0 and y > 0", "and", "`&&`"),
        ("“x”", "“", "curly quotes"),
        ("1e999", "1", "too large"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(&text[error.span.clone()] == marked && error.message.contains(advice), "{text}: {error:?}");
    }
}

#[test]
fn vector_kernels_match_the_standard_library() {
    type Reference = (&'static str, fn(f64) -> f64);
    let functions: [Reference; 7] = [
        ("exp", f64::exp),
        ("log", f64::ln),
        ("sin", f64::sin),
        ("cos", f64::cos),
        ("tanh", f64::tanh),
        ("cosh", f64::cosh),
        ("sinh", f64::sinh),
    ];
    let special = [0.0, PI, 0.5 * PI, 709.7, 710.4, 745.0, 5e-324, f64::MAX, f64::INFINITY, f64::NAN];
    let sizes = (-3000..3000).map(|k| 1.01_f64.powi(k)).chain((1..4000).map(|k| 0.19 * f64::from(k))).chain(special);
    let xs: Vec<_> = sizes.flat_map(|x| [x, -x]).collect();
    for (name, reference) in functions {
        for (&x, value) in xs.iter().zip(along_x(&parse(&format!("{name}(x)")).unwrap(), &xs)) {
            let expected = reference(x);
            let close = (value - expected).abs() <= 4.0 * f64::EPSILON * expected.abs().max(f64::MIN_POSITIVE);
            assert!(close || value == expected || (value.is_nan() && expected.is_nan()), "{name}({x:e}) = {value:e}");
        }
    }
}

#[test]
fn every_derivative_matches_a_difference() {
    let functions = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor erf erfc".split(' ');
    let others = ["x^x", "2^x", "x^0.3", "(-x)^17", "1/x^2", "atan2(x, 1 - x)", "min(x, x^2)", "max(x, x^2)"];
    let guarded = ["if(x < 1, x^3, log(x - 1))", "sqrt(max(x - 1, 0))"];
    for text in functions.map(|name| format!("{name}(x*x)")).chain(others.into_iter().chain(guarded).map(Into::into)) {
        let expr = parse(&text).unwrap();
        let difference = (at(&expr, 0.7 + 1e-6) - at(&expr, 0.7 - 1e-6)) / 2e-6;
        assert!((at(&expr.derivative(Variable::X), 0.7) - difference).abs() < 1e-8, "{text}");
        assert!(expr.derivative(Variable::Y).is_zero());
    }
}

#[test]
fn closures_are_evaluated_scaled_and_differentiated() {
    let closure = Closure::new(super::pointwise(|[x, y, _], t| x * x * y + t), true, Arc::default());
    let scaled = Expr::external(Arc::new(Scaled::new(Arc::new(closure), 2.0)), 0);
    assert_eq!(at(&scaled, 6.0), 9.0 + TIME);
    for (variable, slope) in [(Variable::X, 3.0), (Variable::Y, 4.5), (Variable::Z, 0.0), (Variable::T, 1.0)] {
        assert!((at(&scaled.derivative(variable), 6.0) - slope).abs() < 1e-8, "{variable:?}");
    }
}

#[test]
fn definitions_use_each_other_in_any_order_but_not_in_a_circle() {
    let scope = define(&[("a", "2*κ"), ("κ", "b_1 + x"), ("b_1", "3")]).unwrap();
    assert_eq!(at(&scope.parse("a").unwrap(), 1.0), 8.0);
    for (definitions, advice) in [
        ([("a", "b"), ("b", "a + 1")], "a -> b -> a"),
        ([("a", "widht"), ("width", "1")], "did you mean `width`"),
        ([("a", "1"), ("t", "1")], "built in"),
        ([("a", "1"), ("a-b", "1")], "a name is a letter"),
    ] {
        let error = format!("{:?}", define(&definitions).unwrap_err());
        assert!(error.contains(advice), "{error}");
    }
}

#[test]
fn size_is_limited_only_where_it_must_be() {
    let nest = |depth: usize| format!("{}x{}", "abs(".repeat(depth), ")".repeat(depth));
    assert_eq!(at(&parse(&nest(MAX_DEPTH)).unwrap(), -2.0), 2.0);
    for text in [nest(MAX_DEPTH + 1), "-".repeat(100_000), "x^".repeat(100_000)] {
        assert!(parse(&text).unwrap_err().message.contains("nested more than"));
    }
    assert!(parse(&" ".repeat(MAX_LENGTH + 1)).unwrap_err().message.contains("longer than"));

    let long_sum = parse(&vec!["x"; 100_000].join("+")).unwrap();
    assert_eq!((at(&long_sum, 2.0), at(&long_sum.derivative(Variable::X), 2.0)), (2e5, 1e5));
    // Written out, this would have 2^20000 terms.
    let halves = (0..20_000).map(|k| (format!("a{k}"), format!("(a{0} + a{0}) / 2", k + 1)));
    let scope = define(&halves.chain([("a20000".into(), "x*x".into())]).collect::<Vec<_>>()).unwrap();
    assert_eq!(at(&scope.parse("a0").unwrap().derivative(Variable::X), 3.0), 6.0);
}

/// A smooth formula, with its values and slopes along x worked out beside it.
#[derive(Clone, Debug)]
struct Known {
    text: String,
    values: Vec<[f64; 2]>,
}

/// More than a batch, and no multiple of a vector's width.
fn sample_points() -> Vec<f64> {
    (0..kernels::BATCH + 3).map(|k| (k as f64).sin()).collect()
}

fn known_formulas() -> impl Strategy<Value = Known> {
    let leaf = select(vec!["x", "x", "y", "t", "0", "1", "0.5", "(-1)"]).prop_map(|text| {
        let constant = [("y", 2.0), ("t", TIME), ("0", 0.0), ("1", 1.0), ("0.5", 0.5), ("(-1)", -1.0)];
        let constant = constant.into_iter().find(|&(name, _)| name == text).map(|(_, value)| [value, 0.0]);
        Known { text: text.to_owned(), values: sample_points().iter().map(|&x| constant.unwrap_or([x, 1.0])).collect() }
    });
    type Rule = (&'static str, fn([f64; 2], [f64; 2]) -> [f64; 2]);
    let rules: Vec<Rule> = vec![
        ("(A + B)", |[a, da], [b, db]| [a + b, da + db]),
        ("(A - B)", |[a, da], [b, db]| [a - b, da - db]),
        ("(A * B)", |[a, da], [b, db]| [a * b, da * b + a * db]),
        ("(A / (1 + B^2))", |[a, da], [b, db]| {
            let divisor = 1.0 + b * b;
            [a / divisor, (da - 2.0 * a * b * db / divisor) / divisor]
        }),
        ("(-A)", |[a, da], _| [-a, -da]),
        ("sin(A)", |[a, da], _| [a.sin(), a.cos() * da]),
        ("(tanh(A)^3)", |[a, da], _| [a.tanh().powi(3), 3.0 * (a.tanh() / a.cosh()).powi(2) * da]),
        ("if(A > 0.123, A, B)", |a, b| if a[0] > 0.123 { a } else { b }),
    ];
    leaf.prop_recursive(5, 40, 2, move |inner| {
        (select(rules.clone()), inner.clone(), inner).prop_map(|((pattern, rule), a, b)| Known {
            text: pattern.replace('A', &a.text).replace('B', &b.text),
            values: a.values.iter().zip(b.values).map(|(&a, b)| rule(a, b)).collect(),
        })
    })
}

fn token_soup() -> impl Strategy<Value = String> {
    let words = "x t nx pi 0 1 2.5 1e308 1e . _ , , ( ( ) ) + - − * ** / ^ < <= == && || ! sin( min( if( é ² \u{feff}";
    prop::collection::vec(select(words.split(' ').chain([" "]).collect::<Vec<_>>()), 0..12).prop_map(|all| all.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn simplifying_and_compiling_keep_value_and_slope(known in known_formulas()) {
        let (expr, xs) = (parse(&known.text).unwrap(), sample_points());
        let (values, slopes) = (along_x(&expr, &xs), along_x(&expr.derivative(Variable::X), &xs));
        for (i, expected) in known.values.iter().enumerate() {
            for (found, expected) in [values[i], slopes[i]].into_iter().zip(expected) {
                prop_assert!((found - expected).abs() <= 1e-11 * (1.0 + expected.abs()), "{found} at x = {}", xs[i]);
            }
        }
    }

    #[test]
    fn any_text_is_a_formula_or_has_a_located_error(texts in prop::collection::vec(token_soup(), 40)) {
        for text in texts {
            match parse(&text) {
                Ok(expr) => {
                    let (value, respelt) = (at(&expr, 0.3), at(&parse(&canonical(&text)).unwrap(), 0.3));
                    prop_assert!(value == respelt || (value.is_nan() && respelt.is_nan()), "{text}");
                    at(&expr.derivative(Variable::X), 0.3);
                }
                Err(error) => prop_assert!(text.get(error.span).is_some(), "{text}"),
            }
        }
    }
}
