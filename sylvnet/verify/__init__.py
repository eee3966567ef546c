"""An independent check of a stability certificate against the user's model. It shares no code with the nodes."""

from sylvnet.verify.certificate import CERTIFICATE_VERSION, CONTINUOUS_VERSION, Claim, verify_certificate, verify_claim

__all__ = ["CERTIFICATE_VERSION", "CONTINUOUS_VERSION", "Claim", "verify_certificate", "verify_claim"]
