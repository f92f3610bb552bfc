//! What the blocks say, once they are known to be the right ones.

use std::fs;

use proptest::{prelude::*, test_runner::RngSeed};
use waypost_formats::{Cid, hinted_uri::HintedUri};
use waypost_retrieval::{
    MAX_DEPTH,
    car::{Scope, Selection},
    save::{Destination, Job},
};

use crate::dag::{Dag, job, save};

async fn assert_refused(dag: &Dag, root: Cid, reason: &str) {
    let folder = tempfile::tempdir().unwrap();
    let error = save(dag.clone(), &HintedUri::new(root), &folder.path().join("out")).await.unwrap_err();
    assert!(error.to_string().contains(reason), "expected {reason}, but: {error}");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0, "something was left behind");
}

#[tokio::test]
async fn unsafe_and_repeated_names_are_refused() {
    let mut dag = Dag::default();
    let file = dag.raw(b"text");
    for name in ["..", ".", "", "../beside", "a/b", "/absolute", "nul\0"] {
        let root = dag.folder(&[("fine", file), (name, file)]);
        assert_refused(&dag, root, "unsafe name").await;
    }
    let (link, inner) = (dag.symlink("."), dag.folder(&[("through", file)]));
    for pair in [[file, file], [link, inner], [link, file], [inner, inner]] {
        let root = dag.folder(&pair.map(|cid| ("same", cid)));
        assert_refused(&dag, root, "twice").await;
    }
}

#[tokio::test]
async fn only_symlinks_that_stay_inside_are_made() {
    let mut dag = Dag::default();
    let (file, up) = (dag.raw(b"text"), dag.symlink(".."));
    let mut holding = |target| {
        let link = dag.symlink(target);
        let inner = dag.folder(&[("link", link), ("up", up)]);
        (dag.folder(&[("file", file), ("inner", inner)]), dag.clone())
    };
    for target in ["/absolute", "../..", "up/..", "./../../beside", "", "nul\0"] {
        let (root, dag) = holding(target);
        assert_refused(&dag, root, "outside the output").await;
    }
    let ((root, dag), folder) = (holding("../file"), tempfile::tempdir().unwrap());
    save(dag.clone(), &HintedUri::new(root), &folder.path().join("out")).await.unwrap();
    assert_eq!(fs::read(folder.path().join("out/inner/link")).unwrap(), b"text");
    assert_refused(&dag, up, "outside the output").await;
}

#[tokio::test]
async fn lying_sizes_and_deep_nesting_are_refused() {
    let mut dag = Dag::default();
    let (leaf, empty) = (dag.raw(b"text"), dag.folder(&[]));
    for (parts, reason) in [
        (&[(leaf, 3)][..], "is not the 3 bytes"),
        (&[(empty, 0)], "is not the 0 bytes"),
        (&[(leaf, u64::MAX), (leaf, 4)], "do not add up"),
        (&[(leaf, 1 << 50)], "--max-size"),
    ] {
        let root = dag.file(parts);
        assert_refused(&dag, root, reason).await;
    }
    let deep = (0..=MAX_DEPTH).fold(leaf, |below, _| dag.file(&[(below, 4)]));
    assert_refused(&dag, deep, "nests deeper").await;
}

#[tokio::test]
async fn a_bomb_is_refused_but_can_be_kept_as_a_car() {
    let mut dag = Dag::default();
    let (nothing, empty) = (dag.raw(b""), dag.folder(&[]));
    let file = (0..40).fold(nothing, |below, _| dag.file(&[(below, 0); 8]));
    let folder = (0..40).fold(empty, |below, _| dag.folder(&[("a", below), ("b", below)]));
    for root in [file, folder] {
        assert_refused(&dag, root, "DAG bomb").await;
        let uri = HintedUri::new(root);
        assert!(Job { as_car: true, ..job(dag.clone(), &uri) }.to_stream(&mut Vec::new()).await.unwrap() < 20_000);
    }
}

#[tokio::test]
async fn a_path_and_identity_cids_are_followed() {
    let mut dag = Dag::default();
    let (hello, leaf) = ("bafkqabtimvwgy3za".parse().unwrap(), dag.raw(b"world"));
    let file = dag.file(&[(hello, 6), (leaf, 5)]);
    let root = dag.folder(&[("a b", file)]);
    let read = async |path: &str| {
        let (uri, mut text) = (format!("{root}{path}").parse().unwrap(), Vec::new());
        let outcome = job(dag.clone(), &uri).to_stream(&mut text).await;
        outcome.map_or_else(|error| error.to_string(), |_| String::from_utf8(text).unwrap())
    };
    assert_eq!(read("/a%20b").await, "hello world");
    assert!(read("/other").await.contains("there is no \"other\""));
    assert!(read("/a b/c").await.contains("not a folder"));
    assert!(read("").await.contains("-o PATH"));
}

#[tokio::test]
async fn existing_output_is_replaced_only_on_request() {
    let (mut dag, folder) = (Dag::default(), tempfile::tempdir().unwrap());
    let (uri, path) = (HintedUri::new(dag.raw(b"new")), folder.path().join("out"));
    let prepared = Destination::prepare(&path, false).unwrap();
    fs::write(&path, "old").unwrap();

    assert!(job(dag.clone(), &uri).to_path(prepared).await.is_err());
    assert!(save(dag.clone(), &uri, &path).await.unwrap_err().to_string().contains("--force"));
    assert!(Destination::prepare(folder.path(), true).is_err());
    assert_eq!(fs::read(&path).unwrap(), b"old");
    job(dag, &uri).to_path(Destination::prepare(&path, true).unwrap()).await.unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"new");
}

#[tokio::test]
async fn a_car_holds_the_path_and_what_is_in_scope() {
    let mut dag = Dag::default();
    let [a, b] = [b"aa", b"bb"].map(|data| dag.raw(data));
    let inner = dag.file(&[(b, 2), (a, 2)]);
    let file = dag.file(&[(a, 2), (inner, 4)]);
    let root = dag.folder(&[("file", file)]);
    for (scope, with_duplicates, expected) in [
        (Scope::Block, false, &[][..]),
        (Scope::All, false, &[a, inner, b]),
        (Scope::All, true, &[a, inner, b, a]),
        (Scope::Entity(2, 3), false, &[inner, b]),
        (Scope::Entity(-1, -1), false, &[inner, a]),
    ] {
        let (mut selection, mut sent) =
            (Selection::new(root, &["file".into()], scope, with_duplicates).unwrap(), vec![]);
        while let Some((cid, _)) = selection.next(&mut dag).await.unwrap() {
            sent.push(cid);
        }
        assert_eq!(sent, [&[root, file], expected].concat(), "{scope:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_node_is_refused_or_gives_the_size_that_it_states(damage in prop::collection::vec(any::<(usize, u8)>(), 1..4)) {
        let mut dag = Dag::default();
        let leaf = dag.raw(b"text");
        let sound = dag.file(&[(leaf, 4), (leaf, 4)]);
        let mut bytes = dag.0[&sound].clone();
        for (place, byte) in damage {
            bytes[place % dag.0[&sound].len()] = byte;
        }
        let (uri, mut written) = (HintedUri::new(dag.put(0x70, &bytes)), Vec::new());
        if let Ok(size) = futures::executor::block_on(job(dag, &uri).to_stream(&mut written)) {
            prop_assert_eq!(size, written.len() as u64);
        }
    }
}
