//! Prints figures beside the peer's and beside their targets.

use std::fmt::Display;

/// NaN is for what cannot be seen from outside, or is not measured on this router.
pub struct Figure {
    name: String,
    value: f64,
    target: Option<Target>,
}

/// What Waypost must reach.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// At least this many times the peer's.
    TimesMore(f64),
    /// At most the peer's divided by this.
    TimesLess(f64),
}

impl Figure {
    pub fn new(name: impl ToString, value: f64) -> Self {
        Self { name: name.to_string(), value, target: None }
    }

    pub fn must_reach(self, target: Target) -> Self {
        Self { target: Some(target), ..self }
    }
}

impl Target {
    fn verdict(self, value: f64, ratio: f64) -> String {
        let (words, margin) = match self {
            Self::AtLeast(least) => (format!("at least {least}"), value - least),
            Self::AtMost(most) => (format!("at most {most}"), most - value),
            Self::TimesMore(times) => (format!("{times}x"), ratio - times),
            Self::TimesLess(1.0) => ("no more".to_owned(), 1.0 - ratio),
            Self::TimesLess(times) => (format!("{times}x less"), 1.0 / times - ratio),
        };
        match margin {
            0.0.. => format!("{words}: met"),
            ..0.0 => format!("{words}: MISSED"),
            _ => words,
        }
    }
}

/// Each holds one list of figures for each round. Each ratio is Waypost's figure over the peer's in the same round.
pub fn print(title: &str, ours: &[Vec<Figure>], theirs: &[Vec<Figure>]) {
    let width = if ours.len() > 1 { 30 } else { 13 };
    let line = |[name, ours, theirs, ratio, target]: [&str; 5]| {
        println!("{}", format!("{name:<44} {ours:>width$} {theirs:>width$} {ratio:>width$}  {target}").trim_end());
    };
    println!();
    if ours.len() > 1 {
        println!("Median (least to most) of {} rounds", ours.len());
    }
    let (peer, ratio) = if theirs.is_empty() { ("", "") } else { ("storetheindex", "Ratio") };
    line([&title.to_uppercase(), "Waypost", peer, ratio, "Must reach"]);
    for (place, Figure { name, target, .. }) in ours[0].iter().enumerate() {
        let [ours, theirs] = [ours, theirs].map(|rounds| Vec::from_iter(rounds.iter().map(|all| all[place].value)));
        let ratios = Spread::of(ours.iter().zip(&theirs).map(|(ours, theirs)| ours / theirs).collect());
        let (ours, theirs) = (Spread::of(ours), Spread::of(theirs));
        let verdict = target.map(|target| target.verdict(ours.median(), ratios.median())).unwrap_or_default();
        line([name, &ours.text(), &theirs.text(), &ratios.text(), &verdict]);
    }
}

/// One line, for the parts that print as they go.
pub fn report(figure: &str, value: impl Display) {
    println!("{figure:<34} {value}");
}

/// The finite values of one figure, in order.
struct Spread(Vec<f64>);

impl Spread {
    fn of(mut values: Vec<f64>) -> Self {
        values.retain(|value| value.is_finite());
        values.sort_by(f64::total_cmp);
        Self(values)
    }

    fn median(&self) -> f64 {
        match self.0.len() {
            0 => f64::NAN,
            count => f64::midpoint(self.0[count / 2], self.0[(count - 1) / 2]),
        }
    }

    fn text(&self) -> String {
        let median = self.median();
        let digits = if median < 100.0 { 2 } else { 0 };
        match self.0[..] {
            [] => String::new(),
            [_] => format!("{median:.digits$}"),
            [least, .., most] => format!("{median:.digits$} ({least:.digits$} to {most:.digits$})"),
        }
    }
}
