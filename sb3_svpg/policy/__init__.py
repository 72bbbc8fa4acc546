"""From spaces to firing rates and back. Saved models name ``sb3_svpg.policy.RWTAPolicy``."""

from sb3_svpg.policy.cnn_policy import CnnRWTAPolicy
from sb3_svpg.policy.rwta_policy import POLICY_OPTIONS, RWTAPolicy

__all__ = ["POLICY_OPTIONS", "CnnRWTAPolicy", "RWTAPolicy"]
