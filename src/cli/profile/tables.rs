//! A profile as text.

use macrohdg_runtime::trace::COMMUNICATION;

use super::findings::{ActorTime, Findings, Pop};
use crate::format::{aligned, bytes, count, counted, duration};

/// Of more actors, only the busiest and the idlest are listed.
const MOST_ACTORS: usize = 16;

pub fn text(findings: &Findings) -> String {
    let limit = format!("What limits the run\n  {}\n", findings.limit.explanation.replace('\n', "\n  "));
    let sections = [
        overview(findings),
        phases(findings),
        actors(findings),
        efficiency(findings),
        messages(findings),
        critical_path(findings),
    ];
    Vec::from_iter(sections.into_iter().filter(|section| !section.is_empty()).chain([limit])).join("\n")
}

fn overview(Findings { predicted, ranks, actors, seconds, .. }: &Findings) -> String {
    let outside: String = seconds.outside.iter().map(|(name, time)| format!(", {name} {}", duration(*time))).collect();
    let (ranks, actors) = (counted(*ranks, "rank"), counted(actors.len(), "actor"));
    let note =
        if *predicted { "All times are predictions of the virtual clock, with a core for each actor.\n" } else { "" };
    format!("{ranks}, {actors}, {}: actors {}{outside}\n{note}", duration(seconds.total), duration(seconds.actors))
}

fn phases(Findings { phases, seconds, .. }: &Findings) -> String {
    let rows = phases.iter().map(|phase| {
        let (depth, name) = (phase.path.len() - 1, &phase.path[phase.path.len() - 1]);
        let is_work = !phase.path.iter().any(|name| COMMUNICATION.contains(&name.as_str()));
        vec![
            format!("{}{name}", "  ".repeat(depth)),
            count(phase.calls.round() as usize),
            duration(phase.seconds),
            percent(phase.seconds / seconds.actors),
            duration(phase.wait_seconds),
            if is_work { format!("{:.2}", phase.load_balance) } else { "-".into() },
        ]
    });
    table(["Phase (mean of the actors)", "calls", "time", "share", "waiting", "balance"], rows)
}

fn actors(Findings { actors, .. }: &Findings) -> String {
    let mut listed: Vec<&ActorTime> = actors.iter().collect();
    let mut note = String::new();
    if listed.len() > MOST_ACTORS {
        listed.sort_by(|a, b| b.useful_seconds.total_cmp(&a.useful_seconds));
        listed.drain(MOST_ACTORS / 2..actors.len() - MOST_ACTORS / 2);
        note = format!("  These are the {} busiest and idlest; --json lists all.\n", MOST_ACTORS / 2);
    }
    let rows = listed.iter().map(|actor| {
        let place = [actor.id.to_string(), actor.rank.to_string(), actor.cpu.map_or("-".into(), |cpu| cpu.to_string())];
        let times =
            [actor.wait_seconds, actor.useful_seconds].into_iter().chain(actor.phases.iter().map(|phase| phase.1));
        place.into_iter().chain(times.map(duration)).collect()
    });
    let phases = actors.iter().take(1).flat_map(|actor| &actor.phases).map(|(name, _)| name.as_str());
    table(["Actor", "rank", "CPU", "waiting", "useful"].into_iter().chain(phases), rows) + &note
}

fn efficiency(Findings { efficiency, load_balance, .. }: &Findings) -> String {
    let row = |(name, pop): (&str, &Pop)| {
        [name.into()].into_iter().chain([pop.load_balance, pop.communication, pop.parallel].map(percent)).collect()
    };
    let rows = [("all phases", &efficiency.run), ("solve", &efficiency.solve)].map(row);
    table(["POP efficiency", "load balance", "communication", "parallel"], rows)
        + &format!("\nLoad-balance factor: {:.3} local, {:.3} global\n", load_balance.local, load_balance.global)
}

fn messages(Findings { messages, messages_until, .. }: &Findings) -> String {
    if messages.is_empty() {
        return String::new();
    }
    let rows = messages.iter().map(|phase| {
        let flight = duration(phase.mean_flight_seconds);
        vec![phase.phase.clone(), count(phase.count), bytes(phase.bytes), flight, percent(phase.hidden)]
    });
    let note =
        messages_until.map(|time| format!("  The trace had room for the messages of the first {}.\n", duration(time)));
    table(["Messages received in", "count", "size", "mean flight", "hidden"], rows) + &note.unwrap_or_default()
}

fn critical_path(Findings { critical_path, .. }: &Findings) -> String {
    let Some(critical) = critical_path else { return String::new() };
    let rows = critical.phases.iter().map(|phase| {
        let depth = phase.path.len() - 1;
        let longest = phase.actors.first().map(|stay| [stay.id.to_string(), duration(stay.seconds)]);
        let name = format!("{}{}", "  ".repeat(depth), phase.path[depth]);
        let times = [duration(phase.seconds), percent(phase.seconds / critical.seconds)];
        let passage = [count(phase.hops), duration(phase.flight_seconds), count(phase.actor_count)];
        [name].into_iter().chain(times).chain(passage).chain(longest.unwrap_or(["-", "-"].map(String::from))).collect()
    });
    let note =
        critical.until.map(|time| format!("  The trace had room to follow it for the first {}.\n", duration(time)));
    table(["Critical path", "time", "share", "hops", "in flight", "actors", "longest on", "for"], rows)
        + &note.unwrap_or_default()
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// The first column is set to the left, and indented below its heading.
fn table<'a>(headings: impl IntoIterator<Item = &'a str>, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut rows: Vec<Vec<String>> =
        [headings.into_iter().map(String::from).collect()].into_iter().chain(rows).collect();
    rows[1..].iter_mut().for_each(|row| row[0].insert_str(0, "  "));
    let width = rows.iter().map(|row| row[0].chars().count()).max().unwrap_or(0);
    rows.iter_mut().for_each(|row| row[0] = format!("{:width$}", row[0]));
    aligned(&rows)
}
