//! Both ends of every connection prove the shared secret before anything that they send is decoded.
//!
//! ```text
//! listener: greeting, nonce        caller: nonce, proof        listener: proof, build        caller: build
//! ```
//!
//! A proof is the HMAC-SHA256 of its sender's role and both nonces. Every part has a fixed length.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use hmac::{Hmac, Mac};
use sha2::Sha256;

/// The version, and a hash of the sources, compiler, features and byte order.
pub const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), " (build ", env!("THETAFLOW_BUILD"), ")");
/// For connecting and the handshake together.
pub const PATIENCE: Duration = Duration::from_secs(5);

const GREETING: &[u8; 10] = b"thetaflow1";
const REFUSAL: [u8; 32] = [0; 32];

pub fn random_bytes<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(io::Error::other)?;
    Ok(bytes)
}

fn proof(secret: &str, role: &str, nonces: [&[u8; 32]; 2]) -> Hmac<Sha256> {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes())
        .unwrap_or_else(|_| unreachable!("HMAC takes a key of any length"));
    mac.chain_update(role).chain_update(nonces[0]).chain_update(nonces[1])
}

/// The deadline is for the whole handshake, so a peer cannot hold it open by trickling bytes.
fn read<const N: usize>(mut stream: &TcpStream, deadline: Instant) -> io::Result<[u8; N]> {
    let (mut bytes, mut filled) = ([0; N], 0);
    while filled < N {
        stream
            .set_read_timeout(Some(deadline.saturating_duration_since(Instant::now()).max(Duration::from_micros(1))))?;
        filled += match stream.read(&mut bytes[filled..]) {
            Ok(0) => return Err(io::Error::other("the connection was closed during the handshake")),
            Err(cause) if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                return Err(no_answer());
            }
            Err(cause) if cause.kind() == ErrorKind::Interrupted => 0,
            other => other?,
        };
    }
    Ok(bytes)
}

fn no_answer() -> io::Error {
    io::Error::new(ErrorKind::TimedOut, format!("no answer within {} s", PATIENCE.as_secs()))
}

fn compare_builds(mut stream: &TcpStream, build: &str, deadline: Instant) -> io::Result<()> {
    stream.write_all(format!("{build:<64.64}").as_bytes())?;
    let theirs = read::<64>(stream, deadline)?;
    match String::from_utf8_lossy(&theirs).trim_end() {
        theirs if theirs == build => Ok(()),
        theirs => Err(io::Error::other(format!(
            "it runs thetaflow {theirs}, but this is thetaflow {build}; use one build on every host"
        ))),
    }
}

/// The listener's side.
pub fn accept(mut stream: &TcpStream, secret: &str, build: &str) -> io::Result<()> {
    let (deadline, own) = (Instant::now() + PATIENCE, random_bytes::<32>()?);
    stream.set_nodelay(true)?;
    stream.write_all(&[&GREETING[..], &own].concat())?;
    let (theirs, their_proof) = (read::<32>(stream, deadline)?, read::<32>(stream, deadline)?);
    if proof(secret, "caller", [&own, &theirs]).verify_slice(&their_proof).is_err() {
        stream.write_all(&REFUSAL)?;
        return Err(io::Error::new(ErrorKind::PermissionDenied, "it does not know the secret"));
    }
    stream.write_all(&proof(secret, "listener", [&own, &theirs]).finalize().into_bytes())?;
    compare_builds(stream, build, deadline)
}

/// The caller's side. A wrong secret is [`ErrorKind::PermissionDenied`].
pub fn connect(address: &str, secret: &str, build: &str) -> io::Result<TcpStream> {
    let (deadline, own) = (Instant::now() + PATIENCE, random_bytes::<32>()?);
    let mut connected = Err(io::Error::other("the name has no address"));
    for address in address.to_socket_addrs()? {
        let left = deadline.saturating_duration_since(Instant::now()).max(Duration::from_millis(1));
        connected = connected.or_else(|_| TcpStream::connect_timeout(&address, left));
    }
    let mut stream =
        connected.map_err(|cause| if cause.kind() == ErrorKind::TimedOut { no_answer() } else { cause })?;
    stream.set_nodelay(true)?;
    if read::<10>(&stream, deadline)? != *GREETING {
        return Err(io::Error::other("what answers there is not a thetaflow worker"));
    }
    let theirs = read::<32>(&stream, deadline)?;
    stream.write_all(&[&own[..], &proof(secret, "caller", [&theirs, &own]).finalize().into_bytes()].concat())?;
    if proof(secret, "listener", [&theirs, &own]).verify_slice(&read::<32>(&stream, deadline)?).is_err() {
        return Err(io::Error::new(ErrorKind::PermissionDenied, "its secret differs from THETAFLOW_TOKEN here"));
    }
    compare_builds(&stream, build, deadline).map(|()| stream)
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    fn shake(listener_side: (&'static str, &'static str), caller_side: (&str, &str)) -> [Result<(), String>; 2] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let accepted =
            std::thread::spawn(move || accept(&listener.accept().unwrap().0, listener_side.0, listener_side.1));
        let connected = connect(&address, caller_side.0, caller_side.1).map(drop);
        [accepted.join().unwrap(), connected].map(|outcome| outcome.map_err(|cause| cause.to_string()))
    }

    #[test]
    fn only_the_same_secret_passes() {
        assert_eq!(shake(("secret", BUILD), ("secret", BUILD)), [Ok(()), Ok(())]);
        assert!(
            shake(("secret", BUILD), ("other", BUILD))
                .iter()
                .all(|outcome| outcome.as_ref().unwrap_err().contains("secret"))
        );
    }

    #[test]
    fn another_build_is_refused_with_both_named() {
        for message in shake(("secret", "9.9.9 (build 1)"), ("secret", BUILD)).map(Result::unwrap_err) {
            assert!(message.contains("9.9.9 (build 1)") && message.contains(BUILD), "{message}");
        }
    }
}
