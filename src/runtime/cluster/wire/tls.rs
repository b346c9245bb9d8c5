//! Makes the keys of one launch, and the TLS in which each end accepts the other and nobody else.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName};
use rustls::server::WebPkiClientVerifier;
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use serde::{Deserialize, Serialize};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::Side;
use crate::error::Result;

const HOST_NAME: &str = "host.crew.invalid";
const JOB_NAME: &str = "job.crew.invalid";

/// One end's key, and the one certificate that it trusts. The host's never leaves its memory.
#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    pub side: Side,
    key: Vec<u8>,
    certificate: Vec<u8>,
    partner: Vec<u8>,
}

impl Identity {
    /// Returns the host's and the job's.
    pub fn new_pair() -> Result<(Self, Self)> {
        let host = rcgen::generate_simple_self_signed([HOST_NAME.to_owned()])?;
        let job = rcgen::generate_simple_self_signed([JOB_NAME.to_owned()])?;
        let identity =
            |side, own: &rcgen::CertifiedKey<rcgen::KeyPair>, partner: &rcgen::Certificate| Self {
                side,
                key: own.signing_key.serialize_der(),
                certificate: own.cert.der().to_vec(),
                partner: partner.der().to_vec(),
            };
        Ok((
            identity(Side::Host, &host, &job.cert),
            identity(Side::Job, &job, &host.cert),
        ))
    }

    /// Shakes hands on a connection, with the host as the server.
    pub(super) async fn secure(&self, stream: TcpStream) -> Result<TlsStream<TcpStream>> {
        let provider = Arc::new(default_provider());
        let chain = vec![CertificateDer::from(self.certificate.clone())];
        let key = PrivateKeyDer::from(PrivatePkcs8KeyDer::from(self.key.clone()));
        let mut trusted = RootCertStore::empty();
        trusted.add(CertificateDer::from(self.partner.clone()))?;

        if self.side == Side::Job {
            let config = ClientConfig::builder_with_provider(provider)
                .with_protocol_versions(&[&TLS13])?
                .with_root_certificates(trusted)
                .with_client_auth_cert(chain, key)?;
            let connector = TlsConnector::from(Arc::new(config));
            return Ok(connector
                .connect(ServerName::try_from(HOST_NAME)?, stream)
                .await?
                .into());
        }

        let verifier =
            WebPkiClientVerifier::builder_with_provider(trusted.into(), Arc::clone(&provider));
        let config = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(verifier.build()?)
            .with_single_cert(chain, key)?;
        Ok(TlsAcceptor::from(Arc::new(config))
            .accept(stream)
            .await?
            .into())
    }
}

#[cfg(test)]
impl Identity {
    /// Returns this identity, but trusting whom `other` trusts, as an impostor would.
    pub fn trusting_as(&self, other: &Self) -> Self {
        Self {
            partner: other.partner.clone(),
            ..self.clone()
        }
    }
}
