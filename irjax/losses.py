"""Loss functions. Each can be called on an estimate and a truth, and has its own Bayes rule."""

from irjax._decision.losses import Loss, Squared, Absolute, Linex, RelativeLinex, Entropy, GeneralEntropy, Precautionary, DeGroot, MinimumExpected, Custom

__all__ = ['Absolute', 'Custom', 'DeGroot', 'Entropy', 'GeneralEntropy', 'Linex', 'Loss', 'MinimumExpected', 'Precautionary', 'RelativeLinex', 'Squared']
