//! Messages with a varint length before them, as the DHT, Bitswap and graphsync all send.

use std::time::Duration;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use crate::Error;

/// The longest wait for one whole message, in either direction. Go peers give up an idle stream as soon.
const PATIENCE: Duration = Duration::from_secs(60);

/// The next message, or none if the stream ends before it begins.
pub async fn read(stream: &mut (impl AsyncRead + Unpin), max_bytes: usize) -> Result<Option<Vec<u8>>, Error> {
    match read_length(stream, max_bytes).await? {
        Some(length) => read_body(stream, length).await.map(Some),
        None => Ok(None),
    }
}

/// Sends one message.
pub async fn write(stream: &mut (impl AsyncWrite + Unpin), message: &[u8]) -> Result<(), Error> {
    let mut buffer = unsigned_varint::encode::usize_buffer();
    let framed = [unsigned_varint::encode::usize(message.len(), &mut buffer), message].concat();
    let sent = async {
        stream.write_all(&framed).await?;
        stream.flush().await
    };
    Ok(timeout(PATIENCE, sent).await??)
}

pub(crate) async fn read_length(stream: &mut (impl AsyncRead + Unpin), max: usize) -> Result<Option<usize>, Error> {
    let mut buffer = unsigned_varint::encode::usize_buffer();
    for place in 0..buffer.len() {
        if timeout(PATIENCE, stream.read(&mut buffer[place..=place])).await?? == 0 {
            return if place == 0 { Ok(None) } else { Err(Error::BROKEN) };
        }
        if unsigned_varint::decode::is_last(buffer[place]) {
            let (length, _) = unsigned_varint::decode::usize(&buffer).map_err(|_| Error::BROKEN)?;
            return if length > max { Err(Error::TooLarge(max)) } else { Ok(Some(length)) };
        }
    }
    Err(Error::BROKEN)
}

/// Memory follows the bytes that arrive, not the length that was promised.
pub(crate) async fn read_body(stream: &mut (impl AsyncRead + Unpin), length: usize) -> Result<Vec<u8>, Error> {
    let mut body = Vec::new();
    timeout(PATIENCE, stream.take(length as u64).read_to_end(&mut body)).await??;
    if body.len() == length { Ok(body) } else { Err(Error::BROKEN) }
}

pub(crate) async fn skip_body(stream: &mut (impl AsyncRead + Unpin), length: usize) -> Result<(), Error> {
    timeout(PATIENCE, futures::io::copy(stream.take(length as u64), &mut futures::io::sink())).await??;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn messages_come_back_one_by_one_up_to_the_limit() {
        let (mut wire, messages) = (Vec::new(), [vec![], vec![7; 127], vec![8; 128], vec![9; 20_000]]);
        for message in &messages {
            write(&mut wire, message).await.unwrap();
        }
        let mut stream = wire.as_slice();

        for message in messages {
            assert_eq!(read(&mut stream, 20_000).await, Ok(Some(message)));
        }
        assert_eq!(read(&mut stream, 20_000).await, Ok(None));
    }

    #[tokio::test]
    async fn a_length_that_is_too_great_cut_short_or_endless_is_an_error() {
        let outcome = async |mut wire: &[u8]| read(&mut wire, 100).await;

        assert_eq!(outcome(&[101]).await, Err(Error::TooLarge(100)));
        for broken in [&[0x80][..], &[3, 1, 2], &[0xff; 64]] {
            assert_eq!(outcome(broken).await, Err(Error::BROKEN));
        }
    }
}
