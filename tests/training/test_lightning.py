import lightning
import torch
from torch.testing import assert_close

import torchvqa
from tests.material import inputs
from torchvqa.training import as_torchmetric


def test_in_lightning_with_mixed_precision(tmp_path):
    class Model(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.offset = torch.nn.Parameter(torch.tensor(0.1))
            self.judge, self.psnr = torchvqa.SSIM(), as_torchmetric("psnr")

        def training_step(self, batch):
            return self.judge.loss(batch[0] + self.offset, batch[1])

        def validation_step(self, batch):
            self.psnr(batch[0] + self.offset, batch[1])
            self.log("psnr", self.psnr)

        def configure_optimizers(self):
            return torch.optim.Adam(self.parameters(), 0.01)

    videos, model = inputs(torchvqa.SSIM(), clips=3), Model()
    loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(*videos), batch_size=2)
    trainer = lightning.Trainer(
        accelerator="cpu",
        max_epochs=2,
        precision="bf16-mixed",
        logger=False,
        default_root_dir=tmp_path,
    )
    trainer.fit(model, loader, loader)
    assert model.offset < 0.07
    expected = torchvqa.PSNR()(videos[0] + model.offset.detach(), videos[1]).mean()
    assert_close(trainer.callback_metrics["psnr"], expected)
