//! Wipes each request, credential and all, from the buffer of a connection that is kept open.

use ureq::Error;
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};

#[derive(Debug)]
pub struct Wipe;

#[derive(Debug)]
pub struct Wiping<T>(T);

impl<T: Transport> Connector<T> for Wipe {
    type Out = Wiping<T>;

    fn connect(&self, _: &ConnectionDetails, inner: Option<T>) -> Result<Option<Wiping<T>>, Error> {
        Ok(inner.map(Wiping))
    }
}

impl<T: Transport> Transport for Wiping<T> {
    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let outcome = self.0.transmit_output(amount, timeout);
        self.0.buffers().output()[..amount].fill(0);
        outcome
    }

    fn buffers(&mut self) -> &mut dyn Buffers {
        self.0.buffers()
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.0.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.0.is_open()
    }

    fn is_tls(&self) -> bool {
        self.0.is_tls()
    }
}
