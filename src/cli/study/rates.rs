//! Observed orders and speed-ups. Whether they apply is read from the runs, so it does not matter which keys led there.

use super::plan::Plan;
use crate::cli::trial::{REAL_SECONDS, Record, VIRTUAL_SECONDS, is_error};

pub const ACTORS: &str = "runtime.actors";
const ELEMENTS: &str = "mesh.elements";

/// What a factor makes finer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Resolution {
    Mesh,
    TimeStep,
}

impl Resolution {
    pub fn name(self) -> &'static str {
        match self {
            Self::Mesh => "element size h",
            Self::TimeStep => "time step",
        }
    }

    /// For a mesh, the edge of a square or cube that d! elements of the mean size would fill.
    pub fn size(self, run: &Record) -> Option<f64> {
        let dimension = run.number("mesh.dimension")?;
        match self {
            Self::Mesh => {
                let cube = dimension * (dimension - 1.0) * run.number("mesh.measure")? / run.number(ELEMENTS)?;
                Some(cube.powf(dimension.recip()))
            }
            Self::TimeStep => run.request.time.map(|(step, _)| step),
        }
    }

    /// Whether two runs solve on one domain by one method, and differ in this.
    fn separates(self, a: &Record, b: &Record) -> bool {
        let same = |key| a.number(key) == b.number(key);
        let order = |run: &Record| (run.request.degree, run.request.time.map(|(_, order)| order));
        // Straight cells miss a little of a curved domain, and each mesh by another amount.
        let measures = a.number("mesh.measure").zip(b.number("mesh.measure"));
        let one_domain = same("mesh.dimension") && measures.is_some_and(|(a, b)| (a / b - 1.0).abs() < 0.1);
        let differs = match self {
            // Any change to an adaptive run changes its mesh, but only its limits refine it.
            Self::Mesh => !same(ELEMENTS) && (a.request.adapt.is_none() || a.request.adapt != b.request.adapt),
            Self::TimeStep => self.size(a) != self.size(b),
        };
        one_domain && same("time.end") && order(a) == order(b) && differs
    }
}

/// Compares the runs of a study along its factors.
pub struct Rates<'a> {
    plan: &'a Plan,
    /// Those that have ended, in the plan's order.
    records: &'a [Record],
    /// The last factor that refines, and what.
    pub refining: Option<(usize, Resolution)>,
    /// The last factor that asks for other numbers of actors.
    pub scaling: Option<usize>,
}

/// A run beside the first of its line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaling {
    pub speedup: f64,
    pub efficiency: f64,
}

impl<'a> Rates<'a> {
    pub fn new(plan: &'a Plan, records: &'a [Record]) -> Self {
        let mut rates = Self { plan, records, refining: None, scaling: None };
        let factors = || (0..plan.factors.len()).rev();
        let kinds = |factor| [Resolution::Mesh, Resolution::TimeStep].map(|resolution| (factor, resolution));
        rates.refining =
            factors().flat_map(kinds).find(|&(factor, kind)| rates.any_pair(factor, |a, b| kind.separates(a, b)));
        rates.scaling = factors().find(|&factor| rates.any_pair(factor, spreads));
        rates
    }

    /// The key of the time that is compared: the predicted one, if every run has it.
    pub fn seconds(&self) -> &'static str {
        let mut clocks = self.records.iter().filter(|record| !record.figures.is_empty()).map(Record::clock).peekable();
        if clocks.peek().is_some() && clocks.all(|clock| clock == VIRTUAL_SECONDS) {
            VIRTUAL_SECONDS
        } else {
            REAL_SECONDS
        }
    }

    /// The factor along which the table and the plots go.
    pub fn main_factor(&self) -> usize {
        self.scaling.or(self.refining.map(|(factor, _)| factor)).unwrap_or(self.plan.factors.len() - 1)
    }

    /// The order with which a figure converges, for each run. An error needs one run before it. Any other figure has
    /// an unknown limit, and needs two.
    pub fn orders(&self, key: &str) -> Vec<Option<f64>> {
        let mut orders = vec![None; self.records.len()];
        let Some((factor, resolution)) = self.refining else { return orders };
        let point = |run: usize| Some([resolution.size(&self.records[run])?, self.records[run].number(key)?]);
        for line in self.solved_lines(factor) {
            for runs in line.chunk_by(|&a, &b| resolution.separates(&self.records[a], &self.records[b])) {
                for (index, &run) in runs.iter().enumerate() {
                    let earlier = |back| point(runs[index.checked_sub(back)?]);
                    let order = || match is_error(key) {
                        true => Some(slope(earlier(1)?, earlier(0)?)),
                        false => order_of_differences([earlier(2)?, earlier(1)?, earlier(0)?]),
                    };
                    orders[run] = order().filter(|order| order.is_finite());
                }
            }
        }
        orders
    }

    /// For each run. Speed is elements a second, which also serves a mesh that grows with the actors.
    pub fn scalings(&self) -> Vec<Option<Scaling>> {
        let mut scalings = vec![None; self.records.len()];
        for line in self.scaling.map_or(Vec::new(), |factor| self.solved_lines(factor)) {
            for &run in &line {
                let (first, this) = (&self.records[line[0]], &self.records[run]);
                let ratio = |key| Some(this.number(key)? / first.number(key)?);
                let scaling = || {
                    let speedup = ratio(ELEMENTS)? / ratio(self.seconds())?;
                    Some(Scaling { speedup, efficiency: speedup / ratio(ACTORS)? })
                };
                scalings[run] = scaling().filter(|_| first.request.degree == this.request.degree);
            }
        }
        scalings
    }

    /// The plan's lines, without the runs that have failed or are still to come.
    pub fn solved_lines(&self, factor: usize) -> Vec<Vec<usize>> {
        let is_solved = |run: &usize| self.records.get(*run).is_some_and(|record| record.failure.is_none());
        self.plan.lines(factor).into_iter().map(|line| line.into_iter().filter(is_solved).collect()).collect()
    }

    fn any_pair(&self, factor: usize, test: impl Fn(&Record, &Record) -> bool) -> bool {
        let holds = |pair: &[usize]| test(&self.records[pair[0]], &self.records[pair[1]]);
        self.solved_lines(factor).iter().any(|line| line.windows(2).any(holds))
    }
}

/// Whether two runs asked for, and got, other numbers of actors.
fn spreads(a: &Record, b: &Record) -> bool {
    let asked = |run: &Record| (run.request.threads, run.number("runtime.ranks"));
    asked(a) != asked(b) && a.number(ACTORS) != b.number(ACTORS)
}

/// Of the line through two points on logarithmic axes.
fn slope([h1, e1]: [f64; 2], [h2, e2]: [f64; 2]) -> f64 {
    (e2 / e1).ln() / (h2 / h1).ln()
}

/// The q for which the three points lie on f = f₀ + c h^q, if they converge monotonically above round-off.
fn order_of_differences(mut points: [[f64; 2]; 3]) -> Option<f64> {
    const ORDERS: [f64; 2] = [0.01, 20.0];
    points.sort_by(|a, b| b[0].total_cmp(&a[0]));
    let [[h1, f1], [h2, f2], [h3, f3]] = points;
    let observed = (f1 - f2) / (f2 - f3);
    // This grows with q.
    let expected = |q: f64| ((h1 / h2).powf(q) - 1.0) / (1.0 - (h3 / h2).powf(q));
    if (f2 - f3).abs() <= 1e-13 * f3.abs() || !(expected(ORDERS[0])..expected(ORDERS[1])).contains(&observed) {
        return None;
    }
    let halve = |[low, high]: [f64; 2], _| match low.midpoint(high) {
        middle if expected(middle) < observed => [middle, high],
        middle => [low, middle],
    };
    Some((0..50).fold(ORDERS, halve)[0])
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::super::plan::tests::plan;
    use super::*;
    use crate::Error;
    use crate::cli::trial::Request;

    /// A run on n × n squares whose errors are h^(p + 1), and whose actors are 80% efficient from the second on.
    fn run(n: usize, degree: usize, threads: usize) -> Record {
        let error = (n as f64).powi(-(degree as i32) - 1);
        let seconds = (n * n) as f64 / if threads == 1 { 1.0 } else { 0.8 * threads as f64 };
        let figures = json!({
            "mesh.dimension": 2, "mesh.measure": 1, ELEMENTS: 2 * n * n, ACTORS: threads, REAL_SECONDS: seconds,
            "error.l2": error, "solution.integral": 5.0 - 3.0 * error,
        });
        let request = Request { degree, threads: Some(threads), ..Request::default() };
        Record { figures: figures.as_object().unwrap().clone(), request, ..Record::default() }
    }

    fn rounded(values: impl IntoIterator<Item = Option<f64>>) -> String {
        let text = |value: Option<f64>| value.map_or("-".into(), |value| format!("{}", (value * 1e6).round() / 1e6));
        values.into_iter().map(text).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn orders_follow_the_factor_that_refines_at_any_ratios_and_pass_over_a_failure() {
        let plan = plan("--vary n=2,3,8,10 --vary p=1,2").unwrap();
        let mut records: Vec<_> = [2, 3, 8, 10].into_iter().flat_map(|n| [1, 2].map(|p| run(n, p, 1))).collect();
        records[3].failure = Some(Error::not_converged(""));
        let rates = Rates::new(&plan, &records);
        assert_eq!((rates.refining, rates.scaling), (Some((0, Resolution::Mesh)), None));
        assert_eq!(rounded(rates.orders("error.l2")), "- - 2 - 2 3 2 3");
        assert_eq!(rounded(rates.orders("solution.integral")), "- - - - 2 - 2 3");
    }

    #[test]
    fn there_is_no_order_unless_only_the_resolution_changes() {
        let plan = plan("--vary a=1,2").unwrap();
        let adaptive =
            |n| Record { request: Request { adapt: Some((3, None)), ..run(n, 1, 1).request }, ..run(n, 1, 1) };
        for records in [[run(2, 1, 1), run(2, 1, 1)], [run(2, 1, 1), run(4, 2, 1)], [adaptive(2), adaptive(4)]] {
            assert_eq!(Rates::new(&plan, &records).refining, None);
        }
        assert_eq!(order_of_differences([[4.0, 1.0], [2.0, 2.0], [1.0, 1.5]]), None);
        assert_eq!(order_of_differences([[4.0, 1.0], [2.0, 1.0], [1.0, 1.0]]), None);
    }

    #[test]
    fn strong_and_weak_scaling_give_the_same_efficiency() {
        let plan = plan("--vary threads=1,4").unwrap();
        for records in [[run(2, 1, 1), run(2, 1, 4)], [run(2, 1, 1), run(4, 1, 4)]] {
            let scalings = Rates::new(&plan, &records).scalings().into_iter().flatten();
            assert_eq!(rounded(scalings.flat_map(|run| [run.speedup, run.efficiency].map(Some))), "1 1 3.2 0.8");
        }
    }
}
