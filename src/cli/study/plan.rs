//! From `--vary` and `--with` to the list of runs.

use clap::{ArgMatches, Args, Command, FromArgMatches};

use crate::format::{count, counted};
use crate::{Error, Result};

const MOST_RUNS: usize = 10_000;

#[derive(Args)]
struct Flags {
    /// Run with each of these values; if repeated, with every combination
    #[arg(long, value_name = "KEY=V1,V2", required = true)]
    vary: Vec<String>,

    /// Move this key in step with the --vary before it; may be repeated
    #[arg(long, value_name = "KEY=W1,W2")]
    with: Vec<String>,
}

/// The two flags in the order in which they were typed, which clap's derive would lose.
pub struct Variations(Vec<(Flag, String)>);

#[derive(Clone, Copy, PartialEq)]
enum Flag {
    Vary,
    With,
}

impl Args for Variations {
    fn augment_args(command: Command) -> Command {
        Flags::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Flags::augment_args_for_update(command)
    }
}

impl FromArgMatches for Variations {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        let Flags { vary, with } = Flags::from_arg_matches(matches)?;
        let placed = |name, flag, texts: Vec<String>| {
            matches.indices_of(name).into_iter().flatten().zip(texts.into_iter().map(move |text| (flag, text)))
        };
        let mut typed: Vec<_> = placed("vary", Flag::Vary, vary).chain(placed("with", Flag::With, with)).collect();
        typed.sort_by_key(|&(position, _)| position);
        Ok(Self(typed.into_iter().map(|(_, variation)| variation).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> std::result::Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|variations| *self = variations)
    }
}

/// A key of the case, and the values that it takes, as they were typed.
pub struct Varied {
    pub key: String,
    pub values: Vec<String>,
}

/// One `--vary`, and then each `--with` that moves in step with it.
pub type Factor = Vec<Varied>;

/// Every combination of the factors' values. Runs are numbered from 0, and the last factor changes fastest.
pub struct Plan {
    pub factors: Vec<Factor>,
}

impl Plan {
    pub fn new(Variations(variations): &Variations) -> Result<Self> {
        let mut factors: Vec<Factor> = Vec::new();
        for (flag, text) in variations {
            let name = if *flag == Flag::Vary { "--vary" } else { "--with" };
            let refuse = |cause: String| Error::input(format!("{name} {text}: {cause}"));
            let varied = parse(text).map_err(refuse)?;
            if factors.iter().flatten().any(|earlier| earlier.key == varied.key) {
                return Err(refuse(format!("{} is varied twice; list all its values at once", varied.key)));
            }
            match (flag, factors.last_mut()) {
                (Flag::Vary, _) => factors.push(vec![varied]),
                (Flag::With, None) => return Err(refuse("put it after the --vary that it moves with".into())),
                (Flag::With, Some(factor)) if factor[0].values.len() == varied.values.len() => factor.push(varied),
                (Flag::With, Some(factor)) => {
                    let [given, wanted] = [&varied, &factor[0]].map(|varied| counted(varied.values.len(), "value"));
                    return Err(refuse(format!(
                        "it has {given}, but moves with {}, which has {wanted}",
                        factor[0].key
                    )));
                }
            }
        }
        let plan = Self { factors };
        if plan.run_count() > MOST_RUNS {
            let most = count(MOST_RUNS);
            return Err(Error::input(format!(
                "a study has at most {most} runs; vary fewer keys, or tie some by --with"
            )));
        }
        Ok(plan)
    }

    pub fn run_count(&self) -> usize {
        combinations(&self.factors)
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.factors.iter().flatten().map(|varied| varied.key.as_str())
    }

    /// Which of a factor's values a run takes.
    pub fn position(&self, run: usize, factor: usize) -> usize {
        run / combinations(&self.factors[factor + 1..]) % self.factors[factor][0].values.len()
    }

    /// The keys of one factor, and their values in a run.
    pub fn settings_of(&self, run: usize, factor: usize) -> impl Iterator<Item = (&str, &str)> {
        let position = self.position(run, factor);
        self.factors[factor].iter().map(move |varied| (varied.key.as_str(), varied.values[position].as_str()))
    }

    /// All keys, and their values in a run.
    pub fn settings(&self, run: usize) -> impl Iterator<Item = (&str, &str)> {
        (0..self.factors.len()).flat_map(move |factor| self.settings_of(run, factor))
    }

    /// All runs, grouped into those that differ in this factor alone.
    pub fn lines(&self, factor: usize) -> Vec<Vec<usize>> {
        let (stride, length) = (combinations(&self.factors[factor + 1..]), self.factors[factor][0].values.len());
        let firsts = (0..self.run_count()).filter(|&run| self.position(run, factor) == 0);
        firsts.map(|first| (0..length).map(|position| first + position * stride).collect()).collect()
    }
}

fn combinations(factors: &[Factor]) -> usize {
    factors.iter().fold(1, |product, factor| product.saturating_mul(factor[0].values.len()))
}

fn parse(text: &str) -> std::result::Result<Varied, String> {
    let equals = outside_brackets(text, '=')?.first().copied().filter(|&at| !text[..at].trim().is_empty());
    let equals = equals.ok_or("give a dotted key, `=` and a list, as in discretization.p=1,2,3")?;
    let (key, list) = (text[..equals].trim().to_owned(), &text[equals + 1..]);
    let (mut values, mut start) = (Vec::new(), 0);
    for end in outside_brackets(list, ',')?.into_iter().chain([list.len()]) {
        values.push(list[start..end].trim().to_owned());
        start = end + 1;
    }
    match values.iter().position(String::is_empty) {
        Some(empty) => Err(format!("value {} is empty; write the list with no spaces, or quote it whole", empty + 1)),
        None => Ok(Varied { key, values }),
    }
}

/// Where `wanted` stands outside all brackets and quotes.
fn outside_brackets(text: &str, wanted: char) -> std::result::Result<Vec<usize>, String> {
    let (mut found, mut awaited) = (Vec::new(), Vec::new());
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        match (awaited.last(), character) {
            (Some('"'), '\\') => drop(characters.next()),
            (Some(&closer), _) if character == closer => drop(awaited.pop()),
            (Some('"' | '\''), _) => {}
            (_, '"' | '\'') => awaited.push(character),
            (_, '(') => awaited.push(')'),
            (_, '[') => awaited.push(']'),
            (_, '{') => awaited.push('}'),
            (_, ')' | ']' | '}') => return Err(format!("nothing opens its `{character}`")),
            (None, _) if character == wanted => found.push(at),
            _ => {}
        }
    }
    awaited.last().map_or(Ok(found), |closer| Err(format!("a closing `{closer}` is missing")))
}

#[cfg(test)]
pub mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The plan of a command line whose arguments have no spaces.
    pub fn plan(line: &str) -> Result<Plan> {
        let matches = Variations::augment_args(Command::new("study").no_binary_name(true));
        Plan::new(&Variations::from_arg_matches(&matches.get_matches_from(line.split(' '))).unwrap())
    }

    #[test]
    fn lists_split_outside_brackets_and_quotes() {
        let values = ["[1, [2, 3]]", "min(x, y)", r#""a, \"(""#, r"'b,\'", "{ file = 'f', field = 'U' }", "x == 1"];
        let varied = parse(&format!("boundary.\"a=b\".value = {}", values.join(" ,"))).unwrap();
        assert_eq!(varied.key, "boundary.\"a=b\".value");
        assert_eq!(varied.values, values);
    }

    #[test]
    fn with_follows_the_vary_before_it_and_the_last_factor_changes_fastest() {
        let plan = plan("--vary a=1,2 --with b=x,y --vary c=3,4,5 --with d=6,7,8").unwrap();
        let values = |run| plan.settings(run).map(|(_, value)| value).collect::<String>();
        assert_eq!((0..plan.run_count()).map(values).collect::<Vec<_>>().join(" "), "1x36 1x47 1x58 2y36 2y47 2y58");
        assert_eq!(plan.lines(0), [[0, 3], [1, 4], [2, 5]]);
        assert_eq!(plan.lines(1), [[0, 1, 2], [3, 4, 5]]);
    }

    #[test]
    fn mistakes_are_named() {
        let many: Vec<_> = (0..70).map(|key| format!("--vary k{key}=1,2")).collect();
        let mistakes = [
            ("--with a=1 --vary b=1", "--with a=1: put it after"),
            ("--vary a=1,2 --with b=1", "it has 1 value, but moves with a, which has 2 values"),
            ("--vary a=1 --vary a=2", "varied twice"),
            ("--vary a=1,", "value 2 is empty"),
            ("--vary a=[1,2", "closing `]`"),
            ("--vary a=1),2", "nothing opens its `)`"),
            ("--vary =1", "give a dotted key"),
            (&many.join(" "), "at most 10,000 runs"),
        ];
        for (line, message) in mistakes {
            let error = plan(line).err().unwrap().to_string();
            assert!(error.contains(message), "{error}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(7), ..Default::default() })]

        #[test]
        fn splitting_loses_nothing(list in r#"[aé1,=(){}\[\]"'\\]{0,7}"#) {
            if let Ok(varied) = parse(&format!("key={list}")) {
                prop_assert_eq!(varied.values.join(","), list);
            }
        }
    }
}
