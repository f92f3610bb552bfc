//! The first release's index is converted in steps, which show, and which a crash does not undo.

use sqlx::raw_sql;
use waypost_e2e::{Port, Program, Release, Specimen, Waypost, Wiring, binary, eventually, http, poll_until};
use waypost_testkit::{Key, SignedPut, TestDatabase, multihash, raw_cid};

use crate::corrections;

/// A step takes millions of entries, so the total is overstated. The second step waits for the test's lock.
const HOLD_AFTER_ONE_STEP: &str = "
    update index_conversion set total = total + 5000000;
    create function wait_for_test() returns trigger language plpgsql as
        'begin perform pg_advisory_xact_lock_shared(42); return new; end';
    create trigger hold before update of done on index_conversion for each row when (old.done > 0)
        execute function wait_for_test();
    select pg_advisory_lock(42)";
const END_HELD_STEP: &str = "select pg_terminate_backend(pid, 60000) from pg_locks
    where locktype = 'advisory' and objid = 42 and not granted
        and database = (select oid from pg_database where datname = current_database())";

fn run(database: &TestDatabase, arguments: &[&str]) -> Program {
    let mut command = Program::command(binary());
    command.args(arguments).args(["--database-url", database.url()]);
    Program::spawn(arguments[0], command)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_conversion_shows_its_progress_and_resumes_after_a_kill() {
    let (specimen, database, answers) = Specimen::thaw(&Release::numbered(1).folder).await;
    database.database().migrate().await.unwrap();
    let mut holder = database.pool().acquire().await.unwrap().detach();
    raw_sql(HOLD_AFTER_ONE_STEP).execute(&mut holder).await.unwrap();

    let mut first = run(&database, &["migrate"]);
    eventually("a second step", async || first.log().matches("converting the index").count() == 2).await;
    first.kill();
    raw_sql(END_HELD_STEP).execute(&mut holder).await.unwrap();
    let put_right = sqlx::query_as("update index_conversion set total = total - 5000000 returning done, total");
    let (done, total): (i64, i64) = put_right.fetch_one(&mut holder).await.unwrap();
    assert!(0 < done && done < total, "{done} of {total}");
    assert!(first.log().contains(": 0 of ") && first.log().contains(&format!(": {done} of ")), "{}", first.log());

    assert_unready_at(&database, done * 100 / total).await;
    raw_sql(END_HELD_STEP).execute(&mut holder).await.unwrap();
    drop(holder);

    let mut second = run(&database, &["migrate"]);
    assert!(second.exit().await.success());
    assert!(second.log().lines().next().unwrap().contains(&format!(": {done} of {total} entries")), "{}", second.log());
    let waypost = specimen.start(Waypost::builder(Wiring::Serve).database_url(database.url())).await;
    specimen.check_copy(&waypost, &answers, corrections::since(1)).await;
    assert_old_puts_fill_a_quota_and_can_be_renewed(&waypost).await;
}

async fn assert_unready_at(database: &TestDatabase, percent: i64) {
    let (public, admin) = (Port::reserve(), Port::reserve());
    let listeners =
        ["--listen", &public.address(), "--admin-listen", &admin.address(), "--ingest-listen", "127.0.0.1:0"];
    let _router = run(database, &[&["serve"], &listeners[..]].concat());
    let get = async |url: String| {
        let reply = http().get(url).send().await.ok()?;
        Some((reply.status().as_u16(), reply.text().await.ok()?))
    };

    let progress = format!("{percent}% is done");
    let says_how_far = |reply: &Option<(u16, String)>| matches!(reply, Some((503, text)) if text.contains(&progress));
    poll_until(&progress, async || get(admin.url() + "/ready").await, says_how_far).await;
    for content in ["put", "packed 0", "packed 8999", "never provided"] {
        let url = format!("{}/routing/v1/providers/{}", public.url(), raw_cid(multihash(content)));
        assert_eq!(poll_until("an answer", async || get(url.clone()).await, Option::is_some).await.unwrap().0, 503);
    }
}

async fn assert_old_puts_fill_a_quota_and_can_be_renewed(waypost: &Waypost) {
    // In the specimen this peer holds two keys.
    let key = Key::from_seed([1; 32]);
    waypost.command(&["admin", "quota", &key.peer_id(), "2"]).await;

    waypost.put(&SignedPut::new(&key, &[multihash("put")])).await.expect(200);
    waypost.put(&SignedPut::new(&key, &[multihash("one more")])).await.expect_refusal(422, "quota is 2");
}
